"""The report, as headless Chromium lays it out."""

HOSTILE = "<script>document.title='ran'</script><img src=x onerror=alert(1)>{{7*7}}"

_MEASURE = """() => ({
    title: document.title,
    text: document.body.innerText,
    overflow: document.documentElement.scrollWidth - window.innerWidth,
    drawn: [...document.images].map(image => image.naturalWidth > 0),
    scripts: document.scripts.length,
    columns: new Set([...document.querySelectorAll('article h4')].map(h => h.offsetLeft)).size,
})"""


def test_the_report_stands_alone_fits_the_screen_and_keeps_text_as_text(
    browser, cli, write_jsonl, topical, tmp_path
):
    documents = [
        {
            "id": each["id"] + HOSTILE,
            "label": each["label"] + HOSTILE,
            "text": f"{HOSTILE} {'x' * 90} {each['text']}",
        }
        for each in topical
    ]
    corpus, report = write_jsonl("<b>$x^$.jsonl", documents), tmp_path / "report.html"
    code, _, err = cli("evaluate", corpus, "--analyzer", "whitespace", "--report", report)
    assert code == 0, err
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    for width, columns in ((1280, 2), (360, 1)):
        page.set_viewport_size({"width": width, "height": 800})
        seen = page.evaluate(_MEASURE)
        assert seen["overflow"] <= 0 and seen["columns"] == columns
    assert seen["title"] == "Sp and its rivals on <b>$x^$"
    assert (seen["drawn"], seen["scripts"]) == ([True], 0)
    assert HOSTILE in seen["text"] and "not TREC's" in seen["text"]
    assert page.locator(".term").count() > 10
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]

"""Times the page of `spsearch browse` in Chromium, beside the same queries through the library.

python -m benchmarks.browse TARGET [--examples 40]
"""

import argparse
import random
import statistics
import time
from functools import partial

import spsearch
from benchmarks.timing import seconds
from tests.support.browser import browsing, chromium

_JSON = {"content-type": "application/json"}
# Milliseconds from a change of the address, or from a typed letter, to the frame that shows the answer.
_TIMED = """async ([id, typed]) => {
    const find = document.getElementById("find"), main = document.querySelector("main");
    const shown = new Promise((done) => {
        const observer = new MutationObserver(() => {
            if (id && main.ariaBusy === "true") return;
            observer.disconnect();
            requestAnimationFrame(() => setTimeout(done));
        });
        if (id) observer.observe(main, { attributeFilter: ["aria-busy"] });
        else observer.observe(find, { attributeFilter: ["aria-expanded"] });
    });
    const began = performance.now();
    if (id) location.hash = new URLSearchParams({ id });
    else Object.assign(find, { value: typed }).dispatchEvent(new Event("input"));
    await shown;
    const ms = performance.now() - began;
    if (document.querySelector(".failed, #problem:not(:empty)")) throw new Error(document.body.innerText);
    return ms;
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target")
    parser.add_argument("--examples", type=int, default=40)
    options = parser.parse_args()
    with chromium() as browser, browsing(options.target) as site, spsearch.open(options.target) as index:
        began, page, rng = time.perf_counter(), browser.new_page(), random.Random(0)

        def ask(question: str, **asked: object) -> dict:
            return page.request.post(f"{site.url}/api/{question}", data=asked or "{}", headers=_JSON).json()

        def example(id: str) -> float:
            return page.evaluate(_TIMED, [id, None])

        def letter(title: str) -> float:
            return page.evaluate(_TIMED, [None, title[: rng.randrange(1, 30)]])

        page.goto(site.url)
        print(f"the page opens {time.perf_counter() - began:.1f} s after its address is printed")
        example(ask("random")["id"])
        print(f"the first example shows after {time.perf_counter() - began:.1f} s")
        early = []
        while ask("find", typed="")["reading"]:
            early.append(letter(ask("example", **ask("random"))["title"]))
            page.evaluate("document.getElementById('find').dispatchEvent(new Event('blur'))")
            time.sleep(0.5)
        print(f"the titles are read after {time.perf_counter() - began:.1f} s")

        ids = list(dict.fromkeys(ask("random")["id"] for _ in range(options.examples)))
        _report("a typed letter, until then", early)
        _report("a typed letter", [letter(ask("example", id=id)["title"]) for id in ids])
        _report("a new example", [example(id) for id in ids])
        both = [partial(index.like, measure=measure, explain=True) for measure in ("sp", "related")]
        _report(
            "Index.like, by Sp and related", [1000 * sum(seconds(f, id=id) for f in both) for id in ids][1:]
        )


def _report(what: str, times: list[float]) -> None:
    if times:
        print(f"{what}: median {statistics.median(times):.0f} ms, worst of {len(times)} {max(times):.0f} ms")


if __name__ == "__main__":
    main()

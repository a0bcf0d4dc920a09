import pytest

import spsearch
from tests.browse.support import Tab, corpus
from tests.support.browser import browsing


@pytest.fixture(scope="session")
def index(tmp_path_factory):
    with spsearch.create(tmp_path_factory.mktemp("browse") / "notes") as made:
        made.add(corpus())
        for measure in ("sp", "related"):  # Compile the kernels here, where no browser is waiting.
            made.like_each(ids=[f"d{n}" for n in range(20)], measure=measure)
        yield made


@pytest.fixture(scope="session")
def browse_process(index, tmp_path_factory):
    qrels = tmp_path_factory.mktemp("marks") / "m.qrels"
    with browsing(index.target, "--qrels", qrels) as process:
        process.qrels = qrels
        yield process


@pytest.fixture
def site(browse_process):
    """The page for the folder, with no marks."""
    for file in browse_process.qrels.parent.iterdir():
        file.unlink()
    return browse_process


@pytest.fixture
def tab_on(browser):
    """Return a function that opens a tab. No script may fail in one, and none may ask another host."""
    tabs = []

    def open(url, **options):
        tabs.append(Tab(browser.new_page(**options), url))
        return tabs[-1]

    yield open
    for tab in tabs:
        tab.page.close()
        assert tab.faults == []
        assert [url for url in tab.requests if not url.startswith("http://127.0.0.1:")] == []


@pytest.fixture
def tab(tab_on, site):
    return tab_on(site.url)

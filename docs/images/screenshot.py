"""Takes the README's picture of `spsearch browse`, on SciPy's docstrings.

    python -m docs.images.screenshot [CLUSTER_URL]

Without a URL it starts a temporary node. With one, it makes the index scipy-docstrings and deletes it again.
"""

import sys
from contextlib import ExitStack
from pathlib import Path

import spsearch
from spsearch.evaluation.demo import docstrings
from spsearch.node import Node
from tests.support.browser import browsing, chromium
from tests.support.rest import Rest

NAME = "scipy-docstrings"
EXAMPLE = "optimize.curve_fit"  # The demo's.
WARM_UPS = 10  # Or the times would be those of a server that has just started.


def main() -> None:
    with ExitStack() as cleanup:
        url = sys.argv[1] if sys.argv[1:] else cleanup.enter_context(Node()).url
        with spsearch.create(f"{url}/{NAME}") as index:
            cleanup.callback(Rest(url).drop, NAME)
            # The example's own links are left out, so `learned` has not seen the answer.
            index.add(d | {"see_also": []} if d["id"] == EXAMPLE else d for d in docstrings.documents())
            index.learn(links_field="see_also")
        site = cleanup.enter_context(browsing(f"{url}/{NAME}"))
        page = cleanup.enter_context(chromium()).new_page(
            viewport={"width": 1500, "height": 1080}, device_scale_factor=1.25
        )
        page.goto(f"{site.url}/#id={EXAMPLE}")
        for _ in range(WARM_UPS):
            page.reload()
            page.wait_for_selector("main[aria-busy=false]")
        page.screenshot(path=Path(__file__).with_name("browse.png"))


if __name__ == "__main__":
    main()

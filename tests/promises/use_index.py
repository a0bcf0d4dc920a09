"""A user's program, which runs on each release and on this code. Its texts are counted differently by each.

python use_index.py FOLDER (make | change | describe | mirror) TARGET ...
"""

import json
import sys
from pathlib import Path

import spsearch
from spsearch.readers import Reader

TEXTS = [
    "Crème brûlée in the café, parseInvoiceHeader",
    "CREME BRULEE IN THE CAFE, parse invoice header",
    "냉장고가 소음을 inter-\nnational [https://example.org/advisory/GHSA-7731]",
    "<nav>Home</nav><p class='lead'>An international café</p><footer>Imprint</footer>",
]
EXAMPLES = [TEXTS[0], *TEXTS[2:]]  # At its tenth search, a release spends long on compiling its kernels.
PAGES = {
    "Cafe notes.md": "A café, [[menu]] and [a page](page.html).",
    "menu.md": "---\nlayout: post\n---\n# Menu\nCrème brûlée",
    "page.html": "<html><title>Invoices</title><nav>Home</nav><main><h1>Header</h1>A café</main></html>",
}


def add(index, folder, name):
    index.add({"id": f"{name}-{number}", "text": text} for number, text in enumerate(TEXTS))
    pages = Path(folder, name)
    pages.mkdir(exist_ok=True)
    for file, text in PAGES.items():
        (pages / file).write_text(text, "utf-8")
    getattr(index, "load", index.add)(Reader(pages))  # The first release has no `load`.


def describe(index):
    """The documents, and their scores for texts that each release would count in its own way."""
    scores = [{hit.id: round(hit.score, 9) for hit in index.like(text=text, k=99)} for text in EXAMPLES]
    return {"format": index.info().format, "documents": dict(index.documents()), "scores": scores}


def run(folder, step, target):
    if step == "mirror":  # Its target is a URL, a space and a folder.
        index = spsearch.mirror(*target.split(" ", 1), "text", analyzer="english")
    else:
        index = spsearch.create(target, analyzer="english") if step == "make" else spsearch.open(target)
    with index:
        if step in ("make", "change"):
            add(index, folder, "first" if step == "make" else "later")
        return describe(index)


if __name__ == "__main__":
    folder, *steps = sys.argv[1:]
    print(json.dumps([run(folder, *pair) for pair in zip(steps[::2], steps[1::2], strict=True)]))

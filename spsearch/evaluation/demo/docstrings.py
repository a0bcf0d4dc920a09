"""The demo's corpus: the installed SciPy's docstrings, labelled by subpackage and linked by See Also."""

import importlib
import inspect
import re
import warnings
from collections.abc import Iterator

from spsearch.model.documents import Document

_SUBPACKAGES = (
    *("cluster.hierarchy", "cluster.vq", "fft", "integrate", "interpolate", "io", "linalg", "ndimage"),
    *("optimize", "signal", "signal.windows", "sparse", "sparse.csgraph", "sparse.linalg", "spatial"),
    *("spatial.distance", "special", "stats"),
)
# Examples begin "from scipy.signal import …", which would hand every measure the label.
_CODE = re.compile(r"^Examples\n-+$.*", re.MULTILINE | re.DOTALL)
_SEE_ALSO = re.compile(
    r"^See Also\n-+\n(.*?)(?=^\w[\w ]*\n-{3,}$|\Z)", re.MULTILINE | re.DOTALL | re.IGNORECASE
)
_ENTRY = re.compile(r"^\S.*?(?= :|$)", re.MULTILINE)  # What is indented, or follows " :", describes an entry.


def documents() -> Iterator[Document]:
    """Yield each public name's docstring, without its code examples and its links."""
    docstrings = _docstrings()
    for id, docstring in docstrings.items():
        subpackage = id.rpartition(".")[0]
        entries = " ".join(_ENTRY.findall("\n".join(_SEE_ALSO.findall(docstring))))
        names = re.findall(r"[\w.]+", entries)
        meant = {each for name in names for each in (f"{subpackage}.{name}", name.removeprefix("scipy."))}
        yield {
            "id": id,
            "label": id.partition(".")[0],
            "see_also": sorted(meant & docstrings.keys() - {id}),
            "text": _SEE_ALSO.sub("", docstring).strip(),
        }


def _docstrings() -> dict[str, str]:
    """Return the docstrings by id. Of several names with one docstring, only the first is kept."""
    ids: dict[str, str] = {}
    for subpackage in _SUBPACKAGES:
        module = importlib.import_module(f"scipy.{subpackage}")
        for name in sorted(module.__all__):
            with warnings.catch_warnings(action="ignore"):  # Some names are deprecated.
                member = getattr(module, name, None)
            if callable(member) and (text := _CODE.sub("", inspect.getdoc(member) or "").strip()):
                ids.setdefault(text, f"{subpackage}.{name}")
    return {id: text for text, id in ids.items()}

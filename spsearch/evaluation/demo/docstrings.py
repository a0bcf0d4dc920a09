"""The demo's corpus: the installed SciPy's docstrings, labelled by subpackage."""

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


def documents() -> Iterator[Document]:
    """Yield each public name's docstring, without its code examples. An alias is left out."""
    seen = set()
    for subpackage in _SUBPACKAGES:
        module = importlib.import_module(f"scipy.{subpackage}")
        for name in sorted(module.__all__):
            with warnings.catch_warnings(action="ignore"):  # Some names are deprecated.
                member = getattr(module, name, None)
            text = _CODE.sub("", inspect.getdoc(member) or "").strip() if callable(member) else ""
            if text and text not in seen:
                seen.add(text)
                yield {"id": f"{subpackage}.{name}", "label": subpackage.partition(".")[0], "text": text}

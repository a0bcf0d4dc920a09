"""How functions are compiled. Importing this loads numba, which takes most of a second."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import xxhash
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from spsearch.measure.rounding import round_score

F = TypeVar("F", bound=Callable[..., object])

# Every file with a helper, a constant or a type that is compiled into a kernel of another file.
_SOURCES = (
    *("embedded/kernels/*.py", "embedded/sp/*.py", "embedded/scoring.py", "embedded/segments/postings.py"),
    *("embedded/related/space.py", "measure/rounding.py", "model/arrays.py"),
)
_FILES = sorted(path for pattern in _SOURCES for path in Path(__file__).parents[2].glob(pattern))
_FINGERPRINT = xxhash.xxh3_128_hexdigest(b"".join(map(Path.read_bytes, _FILES)))


class _Cache(FunctionCache):
    """numba's own cache watches only the kernel's file, and fails a call if it cannot be read or written."""

    def _index_key(self, *given: Any) -> Any:
        return super()._index_key(*given), _FINGERPRINT  # type: ignore[no-untyped-call]

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # The disk is full, or a pickle is damaged or names a class of another release.
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]


def kernel(function: F) -> F:
    """Compile on first use, to run without the GIL, and keep the machine code for later processes."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # No folder is writable, so each process compiles for itself.
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(F, compiled)


def helper(function: F) -> F:
    """Let kernels call a plain function."""
    return register_jitable(error_model="numpy")(function)


def inlined(function: F) -> F:
    """Let kernels inline a function that allocates no array, without the cost of reference counting."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


inlined(round_score)

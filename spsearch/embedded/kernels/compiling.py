"""How functions are compiled. Importing this loads numba, which takes most of a second."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

from spsearch.measure.rounding import settle

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile on first use, to run without the GIL, and keep the result for later processes."""
    try:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # There is nowhere to write a cache, as in a read-only container.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def part(function: F) -> F:
    """Let kernels call a plain function."""
    return register_jitable(error_model="numpy")(function)


def leaf(function: F) -> F:
    """As `part`, for a function that makes no array, and so need not count references to any."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


leaf(settle)

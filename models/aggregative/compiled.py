"""How this game's inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, but neither does it count references to the
# arrays that it passes on, which otherwise takes two thirds of the time spent on an EV.
_compile = numba.njit(cache=True, nogil=True, error_model="numpy", forceinline=True, _nrt=False)


def kernel(function: F) -> F:
    """Compiled at first use, cached on disk, and free to run in several threads at once."""
    return cast(F, _compile(function))

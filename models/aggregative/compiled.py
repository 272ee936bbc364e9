"""How this game's inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiled at first use, cached on disk, and free to run in several threads at once."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))

"""How the games' inner loops are compiled.

Numba's cache notices a change in a kernel's own file only. After editing a kernel that another
file calls, delete that folder's `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compiled at first use, cached on disk, and free to run in several threads at once."""
    compile_it = numba.njit(cache=True, nogil=True, **options)
    return cast(Callable[[Any], Any], compile_it)

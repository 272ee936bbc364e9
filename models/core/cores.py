"""How much of the machine a run may use."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

PART_CELLS = 100_000  # enough to be worth a thread

Item = TypeVar("Item")
T = TypeVar("T")


def usable_cores() -> int:
    """Batch systems grant a job fewer cores than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_threads() -> int:
    """For the fast paths: all usable cores, unless NUMBA_NUM_THREADS says otherwise."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked)) if asked.isdecimal() else usable_cores()


def in_threads(work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    """`work` on each item, in order. It gains only where it releases the interpreter's lock."""
    threads = min(usable_threads(), len(items))
    if threads <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_parts(work: Callable[[slice], T], rows: int, cells_a_row: int = 1) -> list[T]:
    """`work` on each slice of a table's rows. Parts, and so sums, do not depend on the threads."""
    size = max(PART_CELLS // max(cells_a_row, 1), 1)
    return in_threads(work, [slice(first, first + size) for first in range(0, rows, size)])

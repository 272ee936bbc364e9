"""How much of the machine a run may use."""

import os


def usable_cores() -> int:
    """Batch systems grant a job fewer cores than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_threads() -> int:
    """For the fast paths: all usable cores, unless NUMBA_NUM_THREADS says otherwise."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked)) if asked.isdecimal() else usable_cores()

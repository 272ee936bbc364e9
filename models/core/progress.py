"""Progress of long runs. Library calls are silent unless a display is installed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


@contextmanager
def progress(task: str, total: float | None = None) -> Iterator[Advance]:
    """`with progress("Solving subgames", n) as advance:`, then `advance(1)` for each one done."""
    show = display.get()
    if show is None:
        yield lambda _: None
        return
    token = display.set(None)  # only the outermost task is shown
    try:
        with show(task, total) as advance:
            yield advance
    finally:
        display.reset(token)

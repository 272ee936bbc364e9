"""Run a command in a child process, so that Ctrl-C and the time limit hold inside any solver."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import psutil

from ..core import progress

INTERRUPTED_EXIT_CODE = 130
_SECONDS_TO_SAVE = 60  # past the time limit, for a run that has an answer to show


def supervise(
    command: Callable[..., int], arguments: Sequence[Any], seconds: float | None
) -> int | None:
    """The command's exit code, negative if a signal killed it, or None if its time ran out."""
    # Nothing heavy is imported yet, so forking is safe and costs a millisecond.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    answers, answered = context.Pipe(duplex=False)
    child = context.Process(target=_run_child, args=(command, arguments, answered))
    child.start()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        child.join(seconds)
        if child.is_alive() and answers.poll():
            child.join(_SECONDS_TO_SAVE)
        exit_code: int | None = child.exitcode
        return exit_code
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED_EXIT_CODE
    finally:
        if child.is_alive():
            _kill_with_workers(child.pid)
            if sys.stderr.isatty():
                sys.stderr.write("\x1b[?25h\n")  # a progress bar may have hidden the cursor


def _run_child(command: Callable[..., int], arguments: Sequence[Any], answered: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # workers inherit this; the parent ends them all
    threading.Thread(target=_follow_parent, daemon=True).start()
    progress.on_answer.set(cache(lambda: answered.send(True)))  # once: nobody empties the pipe
    sys.exit(command(*arguments))


def _follow_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        _kill_with_workers(os.getpid())


def _kill_with_workers(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        leader = psutil.Process(pid)
        if pid != os.getpid():
            leader.suspend()  # so that it neither reports its workers' deaths nor starts others
        for process in [*leader.children(recursive=True), leader]:
            with contextlib.suppress(psutil.Error):
                process.kill()

"""Parsed files, kept from one run of a sweep to the next."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Parsed = TypeVar("Parsed")

_MOST_KEPT = 24  # a sweep may be over a thousand files
_KEPT: ContextVar[dict[Hashable, tuple[Any, list[str]]] | None] = ContextVar("parsed", default=None)


@contextmanager
def keeping_parsed_files() -> Iterator[None]:
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def parsed_once(
    identity: Hashable,
    parse: Callable[[], Parsed],
    notes: list[str],
    still_serves: Callable[[Parsed], bool] = lambda _: True,
) -> Parsed:
    """What `parse` gives. The `notes` that it added are added again whenever that is reused."""
    kept = _KEPT.get()
    if kept is None:
        return parse()
    parsed: Parsed
    if identity in kept and still_serves(kept[identity][0]):
        parsed, said = kept.pop(identity)
        notes += said
    else:
        count = len(notes)
        parsed, said = parse(), notes[count:]
    kept[identity] = (parsed, said)
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return parsed

"""`--set KEY=VALUE`: dotted keys written into a scenario's data before it is validated."""

import re
import tomllib
from typing import Any

from ..core.errors import InputError, suggest


def parse_assignment(text: str, flag: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} needs KEY=VALUE, not {text!r}.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and times need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        bare_decimal = re.fullmatch(r"\s*[+-]?(\.\d+|\d+\.)\s*", text)
        return float(text) if bare_decimal else text.strip()


def with_override(data: Any, key: str, value: Any) -> Any:
    """A copy of `data` with one key set.

    In a list, a step is a player's name, a position from 0, or `*` for all:
    `stations.cs2.travel_cost`, `stations[1].travel_cost`, `vehicles.*.behaviour`.
    """
    return _set(data, re.sub(r"\[(\d+)\]", r".\1", key).split("."), value, key)


def _set(node: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if steps == ["file"] and not isinstance(node, dict):
        return {"file": value}  # a file takes the place of a number or a list
    if isinstance(node, list | tuple):
        chosen = _positions(node, step, key)
        return [_set(v, rest, value, key) if i in chosen else v for i, v in enumerate(node)]
    if step == "*" and hasattr(node, "assign") and len(rest) == 1:
        return node.assign(**{rest[0]: value})
    if isinstance(node, str) and (step == "*" or re.search(r"\.[A-Za-z]+$", node)):
        node = {"file": node}
    if node is not None and not isinstance(node, dict):
        raise InputError(f"Cannot set {key}: the value before .{step} has no keys of its own.")
    node = node or {}
    if step == "*" and "file" in node:
        return _set(node, ["set", *rest], value, key)
    return {**node, step: _set(node.get(step), rest, value, key)}


def _positions(entries: Any, step: str, key: str) -> range | list[int]:
    names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in entries]
    if step == "*":
        return range(len(entries))
    if step and step in names:
        return [names.index(step)]
    if step.isdecimal() and int(step) < len(entries):
        return [int(step)]
    choices = [name or str(position) for position, name in enumerate(names)]
    raise InputError(f"Cannot set {key}, as no entry is {step!r}: {suggest(step, [*choices, '*'])}")

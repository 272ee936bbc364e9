"""Pydantic's validation errors, reworded as a key and what is wrong with it."""

import re
import reprlib
from typing import Any

from pydantic import ValidationError

UNKNOWN_KEY = "is not a known key"

_REASONS = {
    "missing": "is required",
    "extra_forbidden": UNKNOWN_KEY,
}
_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "tuple_type": "a list",
    "string_pattern_mismatch": "text on one line",
}


class KeyProblemError(ValueError):
    """What is wrong (`reason`) with the key at `path` below the value being validated."""

    def __init__(self, path: tuple[str | int, ...], reason: str) -> None:
        super().__init__(reason)
        self.path = path
        self.reason = reason

    @classmethod
    def first_of(cls, error: ValidationError) -> "KeyProblemError":
        """The most telling problem: a misspelt key explains the required key that is missing."""
        problems = [cls._reworded(details) for details in error.errors(include_url=False)]
        return min(problems, key=lambda problem: problem.reason != UNKNOWN_KEY)

    @classmethod
    def _reworded(cls, details: Any) -> "KeyProblemError":
        # A union puts the name of the member that it tried in the path.
        path = tuple(step for step in details["loc"] if not _is_type_name(step))
        cause = details.get("ctx", {}).get("error")
        if isinstance(cause, KeyProblemError):
            return cls(path + cause.path, cause.reason)
        if cause is not None:
            return cls(path, str(cause))
        if details["type"] in _REASONS:
            return cls(path, _REASONS[details["type"]])
        reason = re.sub(r"^\w+ should", "must", details["msg"]).replace("1" + "0" * 15, "1e15")
        if details["type"] in _EXPECTED:
            reason = f"must be {_EXPECTED[details['type']]}"
        return cls(path, f"{reason}, not {reprlib.repr(details['input'])}")

    @property
    def key(self) -> str:
        """`vehicles.ev3.driving_kwh[4]`. Positions count from 0."""
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return "".join(steps).removeprefix(".")


def _is_type_name(step: str | int) -> bool:
    pattern = r"(constrained-\w+|(function-\w+|tuple|dict|list|literal)\[.*\]|float|int|str)"
    return isinstance(step, str) and re.fullmatch(pattern, step) is not None

"""`--inspect`: what the readers make of a data file."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from ..core.errors import listing
from ..inputs.overrides import parse_assignment, with_override
from .common import print_json

SHARED_FLAGS = ("--json", "--set")

_WIDTH = 79
_LABEL_WIDTH = 21


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("your own data").add_argument
    add(
        "--inspect",
        metavar="FILE",
        type=Path,
        help="show what a data file is read as; --set gives reading keys, such as timezone",
    )
    add("--column", metavar="NAME", help="with --inspect: the column of a series")
    add("--day", metavar="YYYY-MM-DD", help="with --inspect: one local day")


def is_requested(args: argparse.Namespace) -> bool:
    return args.inspect is not None


def run(args: argparse.Namespace) -> int:
    from ..inputs.inspection import inspect_file

    options: dict[str, Any] = {}
    for assignment in args.set:
        options = with_override(options, *parse_assignment(assignment, "--set"))
    options |= {key: vars(args)[key] for key in ("column", "day") if vars(args)[key] is not None}
    facts = inspect_file(args.inspect, options)
    if args.json:
        print_json(facts)
        return 0
    notes = facts.pop("notes")
    print(f"{args.inspect.name}: {facts.pop('kind')}")
    for key, value in facts.items():
        lead = f"  {key.replace('_', ' '):<{_LABEL_WIDTH}}"
        for line in _lines(value):
            print(
                textwrap.fill(line, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))
            )
            lead = " " * len(lead)
    if "series" in facts:
        print("\nAdd --column NAME and --day YYYY-MM-DD to see one of them.")
    for note in notes:
        print(f"\n{textwrap.fill(f'Note: {note}', _WIDTH)}")
    return 0


def _lines(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{key}: {_lines(entry)[0]}" for key, entry in value.items()] or ["none"]
    if isinstance(value, list):
        return [listing(value, 20) or "none"]
    if isinstance(value, int | float):
        return [f"{value:,.8g}"]
    return ["not stated" if value is None else value]

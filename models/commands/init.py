"""`--init DIR`: a commented scenario to edit."""

import argparse
import shutil
import textwrap
from pathlib import Path

from ..core.errors import InputError
from .common import scenario_of, scenario_path

SCENARIO_NAME = "scenario.toml"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--init", metavar="DIR", type=Path, help="write the case as a commented scenario to edit"
    )


def is_requested(args: argparse.Namespace) -> bool:
    return args.init is not None


def run(args: argparse.Namespace) -> int:
    if args.set or args.seed is not None:
        raise InputError("--init copies a case as it is: drop --set and --seed, and edit the copy.")
    from ..inputs.text import read_text

    source, target = scenario_path(args), args.init / SCENARIO_NAME
    text = read_text(source)
    glossary = _glossary(args)
    tables = [table for table in source.parent.glob("*.csv") if f'"{table.name}"' in text]
    for path in [target, *(args.init / table.name for table in tables)]:
        if path.exists():
            raise InputError(f"{path} already exists: choose another folder for --init.")
    try:
        args.init.mkdir(parents=True, exist_ok=True)
        target.write_text(f"{text}\n{glossary}", encoding="utf-8")
        for table in tables:
            shutil.copyfile(table, args.init / table.name)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    print(f"Wrote {target}. Edit it, then run: evgames --case {target}")
    return 0


def _glossary(args: argparse.Namespace) -> str:
    from ..core.keys import keys_of

    lines = ["Every key of this game. `a.b` is the key b under [a] or [[a]].", ""]
    for key in keys_of(type(scenario_of(args))):
        default = key.default if key.default in ("", "required") else f"default {key.default}"
        lines.append(f"{key.path} ({'; '.join(filter(None, [key.kind, default]))})")
        lines += textwrap.wrap(key.meaning, 92, initial_indent="    ", subsequent_indent="    ")
    return "".join(f"# {line}".rstrip() + "\n" for line in lines)

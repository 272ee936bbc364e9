"""`--reproduce`: the papers' experiments, with their figures beside ours."""

import argparse
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError, NoEquilibriumError
from . import common

if TYPE_CHECKING:
    import pandas as pd

    from ..outputs.folder import Folder

SHARED_FLAGS = ("--model", "--solver", "--verbose", "--json", "--out")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = common.group(parser, "other commands")
    add("--reproduce", action="store_true", help="the papers' figures beside ours; see --model")
    add("--markdown", action="store_true", help="with --reproduce: print a Markdown page")


def is_requested(args: argparse.Namespace) -> bool:
    return bool(args.reproduce)


def run(args: argparse.Namespace) -> int:
    if args.json and args.markdown:
        raise InputError("--json and --markdown both want stdout: drop one of the two.")

    from ..outputs.folder import Folder
    from ..outputs.terminal import show_blocks
    from ..studies import reproduction

    games, options = reproduction.chosen_games(args.model), common.options_of(args)
    folder = None if args.out is None else Folder(args.out, "reproduction")
    if folder is not None:
        folder.require_writable()
    is_for_terminal, tables = not (args.json or args.markdown), []
    for game in games:
        with common.stdout_to_stderr():
            try:
                tables.append(reproduction.comparisons_of(game, options))
            except NoEquilibriumError as error:
                raise NoEquilibriumError(f"{game.name}: {error}", error.status) from None
        if is_for_terminal:
            show_blocks(reproduction.terminal_blocks(tables[-1]), most_rows=None)
    table = reproduction.joined(tables)
    kept = [] if folder is None else _save(table, folder)
    if args.json:
        common.print_json(_as_data(table))
    elif args.markdown:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        print(reproduction.markdown_page(table), end="")
    else:
        meanings = reproduction.INPUTS_EXPLAINED.items()
        show_blocks(["\n".join(f"{kind}: {meaning}" for kind, meaning in meanings)])
    if folder is not None:
        common.announce(folder.path / "reproduction.csv", kept)
    return 0


def _as_data(table: "pd.DataFrame") -> dict[str, Any]:
    from ..core.result import RESULT_FORMAT, package_versions, table_as_data

    tables = {"reproduction": table_as_data(table)}
    return {"format": RESULT_FORMAT, "tables": tables, "versions": package_versions()}


def _save(table: "pd.DataFrame", folder: "Folder") -> list[Path]:
    from ..outputs.csv_text import write_csv
    from ..studies.reproduction import markdown_page

    kept: list[Path] = []
    with folder.replacing(_as_data(table), kept) as draft:
        write_csv(table, draft / "reproduction.csv")
        (draft / "reproduction.md").write_text(markdown_page(table), encoding="utf-8")
    return kept

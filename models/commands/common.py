"""Flags that choose a scenario and how to solve it, shared by the commands."""

import argparse
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ..core.options import AUTO, Options
from ..inputs.cases import case_path
from ..inputs.overrides import parse_assignment
from ..registry import GAME_FOLDERS, find_game

if TYPE_CHECKING:
    from ..core.scenario import Scenario


def add_flags(parser: argparse.ArgumentParser) -> None:
    what = parser.add_argument_group("what to solve").add_argument
    what("--model", metavar="GAME", help=", ".join(GAME_FOLDERS))
    what("--case", metavar="NAME|FILE", help="a bundled case of the game, or your scenario file")
    what("--set", metavar="KEY=VALUE", action="append", default=[], help="override any key")
    what("--seed", metavar="N", type=int, help="seed of everything drawn at random")
    how = parser.add_argument_group("how to solve it").add_argument
    how(
        "--solver",
        metavar="NAME",
        default=AUTO,
        type=str.lower,
        help="auto (default), highs, ipopt, scip, piqp, or any solver that Pyomo finds",
    )
    how("--formulation", metavar="NAME", default=AUTO, help="default: the best for the solver")
    how("--algorithm", metavar="NAME", default=AUTO, help="default: the best for the case")
    how("--time-limit", metavar="S", type=_seconds, help="seconds for the whole command")
    how("--solver-option", metavar="K=V", action="append", default=[], help="for the solver")
    how("--verbose", action="store_true", help="show the solver's log, on stderr")


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < 1e6:
        raise argparse.ArgumentTypeError(f"must be a positive number of seconds, not {text!r}")
    return seconds


def scenario_path(args: argparse.Namespace) -> Path:
    """The scenario file that `--model` and `--case` name."""
    if args.model is not None:
        game = find_game(args.model)
        if args.case is None or not (Path(args.case).is_file() or args.case.endswith(".toml")):
            return case_path(game, args.case)
    if args.case is None:
        raise InputError("Name a game with --model or a scenario with --case: see --list.")
    if not Path(args.case).suffix and not Path(args.case).exists():
        raise InputError(f"There is no file {args.case}: for a bundled case, add --model.")
    return Path(args.case)


def overrides_of(args: argparse.Namespace) -> dict[str, Any]:
    overrides = dict(parse_assignment(text, "--set") for text in args.set)
    return overrides if args.seed is None else {**overrides, "seed": args.seed}


def scenario_of(args: argparse.Namespace) -> "Scenario":
    from ..api import load

    scenario = load(scenario_path(args), overrides=overrides_of(args))
    if args.model not in (None, scenario.model):
        raise InputError(f"{args.case} is a {scenario.model} scenario: drop --model {args.model}.")
    return scenario


def options_of(args: argparse.Namespace) -> Options:
    return Options(
        solver=args.solver,
        formulation=args.formulation,
        algorithm=args.algorithm,
        solver_options=dict(parse_assignment(t, "--solver-option") for t in args.solver_option),
        verbose=args.verbose,
        deadline=args.deadline,
    )


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Solvers print from C, past `sys.stdout`, and must not spoil what `--json` writes there."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        _flush_c_streams()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_streams() -> None:
    import ctypes

    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)

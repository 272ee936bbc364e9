"""The default command: solve one scenario, and show or export it."""

import argparse
import sys
from pathlib import Path

from ..core.errors import InputError, NoEquilibriumError
from .common import options_of, print_json, scenario_of, stdout_to_stderr


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to write").add_argument
    add("--json", action="store_true", help="the result on stdout, and nothing else there")
    add(
        "--export",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="the model as finally solved: .lp, .nl or .mps",
    )
    add("--no-solve", action="store_true", help="stop after --export")


def is_requested(_: argparse.Namespace) -> bool:
    return True


def run(args: argparse.Namespace) -> int:
    from .. import api
    from ..outputs.terminal import show_result

    if args.no_solve and not args.export:
        raise InputError("--no-solve leaves nothing to do: add --export FILE.")
    scenario, options = scenario_of(args), options_of(args)
    if args.export:
        from ..solvers.export import check_export_path

        for path in args.export:
            check_export_path(path)
    with stdout_to_stderr():
        if args.no_solve:
            model = api.build(scenario, formulation=options.formulation, solver=options.solver)
            _export(model, args.export)
            return 0
        result = api.solve_with(scenario, options)

    if args.json:
        print_json(result.as_data())
    else:
        show_result(result)
    _export(result, args.export)
    if result.certificate.certified:
        return 0
    print(result.certificate.verdict(), file=sys.stderr)
    return NoEquilibriumError.exit_code


def _export(subject: object, paths: list[Path]) -> None:
    from ..api import export

    for path in paths:
        export(subject, path)
        print(f"Wrote {path}", file=sys.stderr)

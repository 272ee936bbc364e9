"""Tri-level game.

The default command is timed against importing `pyomo.environ` and `pandapower`, each in a fresh
process, best of three. The larger games are drawn at random on case9: stations at its six load and
junction buses in turn, groups with a1 from 8 to 14 who like the station at the weakest bus best,
and a voltage limit 0.004 pu above what the bi-level game leaves. Each is solved and certified to a
gap of 1%, with a minute's limit. At that limit the gap is that of the round then being solved.
"""

import time
from typing import Any

import numpy as np
from harness import markdown_table, run_evgames, run_python

import evgames
from evgames.solvers.gateway import relative_gap

SIZES = [(stations, groups) for stations in (2, 4, 8) for groups in (2, 10, 30)]
BUSES = (9, 5, 7, 6, 8, 4)
LIMIT_S = 60


def random_game(stations: int, groups: int, seed: int = 0) -> evgames.Scenario:
    generator = np.random.default_rng(seed)
    names = [f"cs{number + 1}" for number in range(stations)]
    a1 = generator.uniform(8, 12, (groups, stations)) + 2 * (np.arange(stations) == 0)
    keys: dict[str, Any] = {
        "format": 1,
        "model": "trilevel",
        "mw_per_unit": 24 / groups,
        "grid": {"network": "case9", "vm_min_pu": 0.5},
        "operator": {"gap": 0.01},
        "stations": [
            {"name": name, "bus": BUSES[number % len(BUSES)], "q_per_p": 0.4}
            for number, name in enumerate(names)
        ],
        "groups": [
            {"a1": dict(zip(names, row, strict=True)), "a2": generator.uniform(0.8, 1.2)}
            for row in a1.round(2).tolist()
        ],
    }
    unmanaged_pu = evgames.solve(evgames.load(keys)).metrics["bilevel_vm_min_pu"]
    return evgames.load(keys, overrides={"grid.vm_min_pu": round(unmanaged_pu + 0.004, 4)})


def time_and_gap(scenario: evgames.Scenario, solver: str) -> tuple[float, str]:
    start = time.perf_counter()
    try:
        certificate = evgames.solve(scenario, solver=solver, time_limit_s=LIMIT_S).certificate
        outcome = f"{certificate.gap:.2%}" if certificate.certified else "not certified"
    except evgames.NoEquilibriumError as error:
        outcome = error.status.replace("_", " ")
        if "incumbent" in error.metrics:
            outcome += f", {relative_gap(error.metrics['incumbent'], error.metrics['bound']):.0%}"
    return time.perf_counter() - start, outcome


def run() -> str:
    imports = min(run_python("-c", "import pyomo.environ, pandapower").seconds for _ in range(3))
    commands = [run_evgames("--model", "trilevel") for _ in range(3)]
    assert all(command.exit_code == 0 for command in commands)
    default = min(command.seconds for command in commands)
    rows = []
    for size in SIZES:
        scenario = random_game(*size)
        rows.append([*size, *time_and_gap(scenario, "scip"), *time_and_gap(scenario, "highs")])
    headers = ["Stations", "Groups", "mpec, SCIP (s)", "Gap", "milp, HiGHS (s)", "Gap"]
    return (
        f"The default command takes {default:.2f} s and the imports {imports:.2f} s: "
        f"**{default / imports:.2f}×** (target: at most 2×).\n\n{markdown_table(headers, rows)}\n\n"
        "Target: 4 stations and 10 groups proven within 1% in a minute."
    )

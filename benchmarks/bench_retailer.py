"""The retailer's game.

Customers are those of the case `420-different`, with needs and powers drawn from ranges, so that no
two are alike, and the base load grows with them. A time runs from the table of customers to the
result, in a fresh process. For evgames it includes validation, the certificate and all four
policies. The peer is (P) as the paper writes it, with a variable for each customer and hour, built
in Pyomo and solved by PIQP, with no certificate and no policies. The MPEC runs have no price cap,
and go up in size, two at a time, until one takes more than a minute.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from harness import markdown_table, run_python
from retailer_runs import MPEC_LIMIT_S

_RUNS = str(Path(__file__).with_name("retailer_runs.py"))
_MPEC_SIZES = (5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_MPEC_SERIES = (("scip", "slack"), ("scip", "mixed"), ("ipopt", "slack"))


def _measured(*arguments: object, limit_s: float = 600) -> dict[str, Any] | None:
    process = run_python(_RUNS, *map(str, arguments), limit_s=limit_s)
    if process.exit_code != 0:
        return None
    return {**json.loads(process.stdout.splitlines()[-1]), "gb": process.peak_gb}


def _required(*arguments: object) -> dict[str, Any]:
    found = _measured(*arguments)
    if found is None:
        raise RuntimeError(f"retailer_runs.py failed with {arguments}")
    return found


def _scale() -> str:
    peer = _required(10_000, 60, "per-customer")
    rows: list[list[object]] = [
        ["per-customer Pyomo", 10_000, None, None, peer["seconds"], 1.0, peer["gb"]]
    ]
    ours = {size: _required(*size, "qp") for size in ((10_000, 60), (10**6, 60), (10**6, 1))}
    for (customers, _), run in ours.items():
        size, ratio = f"{run['variables']} × {run['rows']}", run["seconds"] / peer["seconds"]
        rows.append(["evgames", customers, run["stays"], size, run["seconds"], ratio, run["gb"]])
    headers = ["form", "customers", "distinct stays", "variables × rows", "s", "÷ peer", "GB"]
    worst = max(run["seconds"] for run in ours.values()) / peer["seconds"]
    difference = abs(ours[10_000, 60]["profit"] / peer["profit"] - 1)
    return (
        f"{markdown_table(headers, rows)}\n\n"
        "Target: a million distinct customers in no more time than the peer takes for 10,000. "
        f"It is {'met' if worst <= 1 else 'missed'}, at {worst:.2f} of the peer's time. "
        f"For 10,000 customers the two profits differ by {difference:.0e}, relative."
    )


def _mpec_row(series: tuple[str, str]) -> list[object]:
    reached: list[object] = [None] * 4
    stop = "no larger size was tried"
    for customers in _MPEC_SIZES:
        run = _measured(customers, 60, "mpec", *series, limit_s=MPEC_LIMIT_S + 15)
        if run is None:
            stop = f"{customers:,} gave no certified answer in time"
            break
        reached = [customers, run["variables"], run["seconds"], run["optimum"]]
        if run["seconds"] > MPEC_LIMIT_S / 2:  # the next size is at least twice as large
            break
    return [*series, *reached, stop]


def run() -> str:
    scale = _scale()
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(_mpec_row, _MPEC_SERIES))
    headers = ["solver", "weights", "distinct customers", "variables", "s", "optimum", "beyond"]
    return f"{scale}\n\nHow far the MPEC goes in a minute:\n\n{markdown_table(headers, rows)}"

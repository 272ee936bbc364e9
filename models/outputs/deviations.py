"""Who would deviate from an answer that is no equilibrium, and which constraints it breaks."""

from typing import Any

import pandas as pd

from ..core.certificate import MOST_OFFENDERS_KEPT, Certificate
from ..core.summary import Exhibit

_HEADINGS = {
    "gain": ("Who would deviate", "gain (% of payoff)"),
    "violation": ("Broken constraints", "excess (% of limit)"),
}


def deviations(certificate: Certificate) -> list[dict[str, Any]]:
    """The relative gains and violations above the tolerance, largest first. Ready for JSON."""
    found = [
        {"name": name, "kind": check["kind"], "amount": amount, "check": check["description"]}
        for check in certificate.as_data()["checks"]
        for name, amount in check["offenders"]
        if amount > certificate.tolerance
    ]
    return sorted(found, key=lambda deviation: -deviation["amount"])


def deviation_exhibits(certificate: Certificate) -> list[Exhibit]:
    exhibits = []
    for kind, (title, measure) in _HEADINGS.items():
        rows = [
            [found["name"], _percent(found["amount"]), found["check"]]
            for found in deviations(certificate)
            if found["kind"] == kind
        ]
        caption = f"Only the {MOST_OFFENDERS_KEPT} largest of each check are listed."
        if rows:
            table = pd.DataFrame(rows, columns=["name", measure, "check that fails"])
            exhibits.append(Exhibit(title, table, caption * (len(rows) >= MOST_OFFENDERS_KEPT)))
    return exhibits


def _percent(share: float) -> float | str:
    return 100 * share if share < 1e300 else "infinite"

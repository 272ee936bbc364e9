"""The fleet's response to given prices."""

import numpy as np

from ...core.arrays import Floats, Ints
from ..fleet import Envelope, Fleet
from .passes import Tariff, Totals
from .water_filling import Work, plan_all


def respond(
    tariff: Tariff,
    fleet: Fleet,
    *,
    tariff_row: Ints | None = None,
    schedule_kwh: Floats | None = None,
    with_slopes: bool = False,
) -> Totals:
    """One pass: every EV's best plan under its bus's row of the tariff, or under `tariff_row`."""
    row = fleet.bus if tariff_row is None else tariff_row

    def on_part(rows: slice, envelope: Envelope) -> Totals:
        plans = np.empty_like(envelope.max_kwh) if schedule_kwh is None else schedule_kwh[rows]
        totals = Totals.zeros(fleet.slots, with_slopes)
        plan_all(Work.under(tariff), tariff, envelope, row[rows], fleet.count[rows], plans, totals)
        return totals

    parts = fleet.map(on_part)
    totals = next(parts)
    for part in parts:
        for total, addend in zip(totals, part, strict=True):
            total += addend
    return totals

"""What an iterate's multipliers show about the least violation that a fleet can reach."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.arrays import Floats
from ...fast.passes import Terms
from ...fast.response import respond
from ...fleet import Fleet
from .newton_step import NewtonStep

_NEAR = 0.1  # of a rating, or a tenth of that in pu


@dataclass(frozen=True)
class Bound:
    """A lower bound on the excess, by Farkas. A weighted mean of the limits' tangents lies below
    the largest excess, and each EV can minimise its own part of it alone. It holds for any fleet
    on the same network."""

    per_kwh: Floats
    """Buses × slots."""
    constant: float
    worst: tuple[int, int]
    """The slot and the limit with the most weight."""

    def least_excess(self, fleet: Fleet) -> float:
        without_wear = replace(fleet, wear=np.zeros(len(fleet)))
        cheapest = respond(Terms.of(self.per_kwh, np.zeros(fleet.slots)), without_wear)
        return self.constant + float(cheapest.cost.sum())


def bound_at(newton: NewtonStep, aim: float, as_proof: bool) -> Bound | None:
    """With the multipliers as weights. `aim` is the least excess that any row aims at. The tangent
    of an upper voltage limit proves nothing."""
    problem, limits = newton.problem, newton.problem.limits
    multipliers = newton.of_limits(newton.point.multiplier) * ~(limits.is_concave & as_proof)
    # Thousands of limits with room each keep a little weight, which would loosen the bound.
    multipliers *= newton.point.relief * limits.per_excess - newton.grid.values < _NEAR
    if not multipliers.any():
        return None
    multipliers = multipliers / (multipliers @ limits.per_excess).sum()
    price = np.zeros_like(newton.surcharge)
    price[newton.watched] = newton.grid.prices(multipliers)
    now = (price * problem.load_kwh(problem.plan_rows.net_kwh(newton.point.plans))).sum()
    return Bound(
        np.ascontiguousarray(price.T[limits.node_of_point]),
        float((multipliers * newton.grid.values).sum() - now + aim),
        most_weighted(newton, multipliers),
    )


def most_weighted(newton: NewtonStep, multipliers: Floats) -> tuple[int, int]:
    limits = newton.problem.limits
    slot, row = place_of_largest(multipliers * limits.per_excess)
    return int(newton.watched[slot]), int(limits.limit[row])


def place_of_largest(values: Floats) -> tuple[int, int]:
    row, column = np.unravel_index(np.argmax(values), values.shape)
    return int(row), int(column)

"""How an independent station's price answers its incentive: straight branches, with jumps."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ..market import Market, entry_threshold
from ..scenario import Operator, TrilevelScenario
from .demand_curve import DemandCurve


@dataclass(frozen=True)
class Branch:
    """For incentives from `first` to `last`, the best price is base + slope × incentive."""

    first: float
    last: float
    base: float
    slope: float

    def price(self, incentive: float) -> float:
        return self.base + self.slope * incentive


def incentive_range(scenario: TrilevelScenario, market: Market) -> tuple[Floats, Floats]:
    """Each station's least and greatest incentive worth considering."""
    operator = scenario.operator
    spare = operator.step + operator.tie_margin
    limit = np.inf if operator.incentive_max is None else operator.incentive_max
    nothing = np.zeros(len(market.stations))
    if operator.instrument == "surcharge":
        drives_out = np.maximum(market.choke_price - market.energy_cost, 0) + spare
        return -np.minimum(drives_out, limit), nothing
    # With this margin, the sales lost by any price rise outweigh what the rise earns.
    free_sales = (np.maximum(market.worth, 0) / (2 * market.satiation[:, None])).sum(axis=0)
    gives_away = np.maximum(market.energy_cost + free_sales * 2 * market.satiation.max(), 0) + spare
    return nothing, np.minimum(gives_away, limit)


def reactions(scenario: TrilevelScenario, market: Market) -> list[list[Branch]]:
    """Each station's branches, by rising incentive."""
    least, greatest = incentive_range(scenario, market)
    return [
        _reaction(market, station, least[station], greatest[station], scenario.operator)
        for station in range(len(market.stations))
    ]


def winning_incentives(market: Market, reaction: list[list[Branch]]) -> Floats:
    """Groups × stations: the incentive below which a group cannot be won from any rivals."""
    dearest = np.array([branches[0].price(branches[0].first) for branches in reaction])
    needed = np.zeros_like(market.worth)
    for station, branches in enumerate(reaction):
        rivals = np.delete(market.worth - dearest, station, axis=1)
        winning_price = market.worth[:, station] - entry_threshold(rivals, market.substitution)
        winning_price += 1e-9 * market.price_scale
        needed[:, station] = branches[-1].last
        for branch in reversed(branches):
            reached = (winning_price - branch.base) / branch.slope if branch.slope else branch.first
            wins = branch.price(branch.last) <= winning_price
            needed[wins, station] = np.maximum(reached, np.full(len(wins), branch.first))[wins]
    return needed


def _reaction(
    market: Market, station: int, least: float, greatest: float, operator: Operator
) -> list[Branch]:
    curve, cost = DemandCurve.alone(market, station), float(market.energy_cost[station])
    rounding = 1e-12 * market.price_scale
    # Searching a little past the range finds a jump that lies exactly at its end.
    beyond = 1e6 * rounding
    found = _trace(curve, cost, least - beyond, greatest + beyond, rounding / 100)
    branches = []
    for branch in _apart_at_jumps(found, operator.tie_margin, beyond):
        first, last = max(branch.first, least), min(branch.last, greatest)
        if first <= last + rounding:
            first, last = (min(max(end, least), greatest) for end in (min(first, last), last))
            branches.append(replace(branch, first=float(first), last=float(last)))
    if branches and branches[-1].slope == 0 and operator.instrument == "incentive":
        # The price can fall no further, so paying more changes nothing.
        saturated = branches[-1]
        branches[-1] = replace(saturated, last=min(saturated.last, saturated.first + operator.step))
    return branches


def _trace(
    curve: DemandCurve, cost: float, first: float, last: float, precision: float
) -> list[Branch]:
    """The best price only falls as the incentive rises, so bisection finds where branches end."""

    def line_at(incentive: float) -> tuple[float, float]:
        offer = curve.best_offer(cost - incentive)
        if (piece := offer.peak_of_piece) is None:
            return offer.price, 0.0
        return float(curve.intercept[piece] / curve.steepness[piece] + cost) / 2, -0.5

    branches = []
    while (line := line_at(first)) != line_at(last):
        inside, outside = first, last
        while (
            outside - inside > precision and inside < (middle := (inside + outside) / 2) < outside
        ):
            inside, outside = (middle, outside) if line_at(middle) == line else (inside, middle)
        if inside - first > 100 * precision:
            branches.append(Branch(first, outside, *line))
        first = outside
    return [*branches, Branch(first, last, *line)]


def _apart_at_jumps(branches: list[Branch], margin: float, smallest_jump: float) -> list[Branch]:
    """At a jump the station is indifferent. A margin keeps a paid station away from there."""
    branches = list(branches)
    for index in range(len(branches) - 1):
        before, after, edge = branches[index], branches[index + 1], branches[index].last
        if before.price(edge) - after.price(edge) > smallest_jump:
            branches[index] = replace(before, last=_toward(edge, -margin, before))
            branches[index + 1] = replace(after, first=_toward(edge, margin, after))
    return branches


def _toward(edge: float, shift: float, branch: Branch) -> float:
    """The shifted edge, except that a branch keeps the incentive 0 if it is best there."""
    moved = edge + shift
    keeps_zero = (
        branch.first < 0 < branch.last and edge * moved < 0 and abs(edge) > 1e-9 * abs(shift)
    )
    return 0.0 if keeps_zero else moved

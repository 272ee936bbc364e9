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


Reaction = list[list[Branch]]
"""Each station's branches, by rising incentive."""


def price_range(
    branches: list[Branch], first: float = -np.inf, last: float = np.inf
) -> tuple[float, float]:
    """The lowest and the highest price at incentives from `first` to `last`."""
    begun = next((b for b in reversed(branches) if b.first <= last), branches[0])
    unended = next((b for b in branches if b.last >= first), branches[-1])
    prices = begun.price(min(last, begun.last)), unended.price(max(first, unended.first))
    return min(prices), max(prices)


def incentive_range(scenario: TrilevelScenario, market: Market) -> tuple[Floats, Floats]:
    """Each station's least and greatest incentive worth considering.

    A surcharge that lifts the cost above every group's worth ends a station's sales. A coalition
    ends them too, as its other stations can then sell as much as before at no lower prices.

    A price rise of 1 loses a station at least 1 / (2 a2) of its sales, whatever its rivals ask. So
    with a margin of 2 a2 × its free sales it prices as low as it can, and more changes nothing.
    That is not so in a coalition, which weighs each station's incentive against the others'.
    """
    operator = scenario.operator
    spare = operator.step + operator.tie_margin
    limit = np.inf if operator.incentive_max is None else operator.incentive_max
    nothing = np.zeros(len(market.stations))
    if operator.instrument == "surcharge":
        drives_out = np.maximum(market.choke_price - market.energy_cost, 0) + spare
        return -np.minimum(drives_out, limit), nothing
    if scenario.conduct == "cooperative":
        unlimited = coalition_incentives(market, ample_payout(market))
        return nothing, unlimited if limit == np.inf else nothing + limit
    gives_away = market.energy_cost + market.free_sales * 2 * market.satiation.max()
    return nothing, np.minimum(np.maximum(gives_away, 0) + spare, limit)


def coalition_incentives(market: Market, payout: float) -> Floats:
    """Each station's incentive above which cooperative stations collect more than `payout`.

    They could sell F_j at station j alone, so they earn at least (s_j − cost_j) F_j. Of that, the
    market brings at most half of the groups' payoff at prices equal to cost. The rest is payout.
    """
    from_market = market.group_payoffs(market.play_at(market.energy_cost)).sum() / 2
    most_mw = market.mw_per_unit * np.minimum(market.free_sales, market.capacity)
    greatest = market.energy_cost + (payout + from_market) / np.where(most_mw > 0, most_mw, 1)
    return np.where(most_mw > 0, np.maximum(greatest, 0), 0.0)


def ample_payout(market: Market) -> float:
    """Where the search for a coalition's incentives starts: all that energy is worth to groups."""
    return market.mw_per_unit * float(market.group_price_scale @ market.satiety_units) / 2


def reactions(scenario: TrilevelScenario, market: Market) -> Reaction:
    least, greatest = incentive_range(scenario, market)
    return [
        _reaction(market, station, least[station], greatest[station], scenario.operator)
        for station in range(len(market.stations))
    ]


def winning_incentives(market: Market, reaction: Reaction) -> Floats:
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
    found = _trace(curve, cost, least - beyond, greatest + beyond)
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


def _trace(curve: DemandCurve, cost: float, first: float, last: float) -> list[Branch]:
    """The branches that meet the incentives from `first` to `last`.

    Without rivals, demand is the largest of its pieces' lines A − B p. So the best price is the
    lowest one allowed, or the peak of a line, whose profit at a unit cost c is (A − B c)² / (4 B).
    As c rises, each branch ends where the first of the flatter lines catches up with it.
    """
    a, b, choke = curve.intercept[:-1], curve.steepness[:-1], float(curve.highest[-1])
    if not len(a):
        return [Branch(first, last, choke, 0.0)]
    sold = np.maximum(a - b * curve.lowest[0], 0)
    catches_up = (a - 2 * (sold[0] - np.sqrt(sold[0] * np.maximum(sold[0] - sold, 0)))) / b
    line, piece, end, branches = (float(curve.lowest[0]), 0.0), -1, np.inf, []
    while end >= first:
        start = cost - float(catches_up.min(initial=choke))
        branches.append(Branch(start, end, *line))
        end = start
        if not len(catches_up):
            branches.append(Branch(-np.inf, end, choke, 0.0))
            break
        piece += 1 + int(np.argmin(catches_up))
        line, root = (float(a[piece] / b[piece] + cost) / 2, -0.5), np.sqrt(b[piece:])
        height = a[piece:] / root
        catches_up = (height[0] - height[1:]) / np.maximum(root[0] - root[1:], 1e-16 * root[0])
    return [
        replace(branch, first=max(branch.first, first), last=min(branch.last, last))
        for branch in reversed(branches)
        if branch.first <= last and branch.last >= first
    ]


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

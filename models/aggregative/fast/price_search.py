"""The fast path: Newton's method on the slots' prices.

Given prices λ, the potential (29) falls apart into one problem for each EV, min Σ λx + βx²/2,
which `water_filling` solves exactly. What remains is λ = α + βX(λ), one equation a slot: the
gradient of the concave dual function, set to zero.

In a large fleet the EVs' own term βx²/2 is so small that X(λ) is almost a step function. So that
term begins larger by a factor, `softness`, which falls to 1 in stages, and the first stages run on
samples of the fleet. They only give a start: the answer is every EV's own exact plan.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.errors import NoEquilibriumError
from ...core.limits import require_within
from ...core.options import Options
from ...core.progress import Advance, progress
from ..fleet import Fleet
from ..market import Market
from .dual_function import DualPoint
from .passes import TINY_PRICE, Terms, Totals
from .response import respond

MAX_FAST_SLOTS = 3000  # the Jacobian is dense
MOST_PASSES = 1000
# A few large groups of like EVs can zigzag for long, but passes over so few cells cost little.
_CHEAP_CELLS, _MOST_PATIENCE = 100_000, 30

# These change the number of passes, not the answer.
_FIRST_SAMPLE = 200
_SAMPLE_GROWTH = 12
_SAMPLE_SOFTNESS = 0.2
_SAFE_LEAP = 4.0
_PASSES_AFTER_LEAP = 12  # a longer leap that has not settled by then is taken back
_NEAR = 0.01  # the dual function's shortfall, as a share of the own term
_MOST_TRIALS = 60

_ROUNDING_IN_PIECES = 30  # a piece's price, and a peak, take several operations more
_EPSILON = float(np.finfo(float).eps)
# Rounding a price moves the load of n EVs by n rounding errors. Past this many players, doubles
# cannot hold an EV's own effect on the price, which is then taken as that of one in this many.
_MOST_PLAYERS_RESOLVED = 1e8


@dataclass(frozen=True)
class Clearing:
    """Prices at which the EVs' own plans add up to the load that gives those prices."""

    price: Floats
    totals: Totals
    passes: int
    """Passes over the whole fleet."""

    @property
    def load_kwh(self) -> Floats:
        return self.totals.load_kwh


def equilibrium(market: Market, fleet: Fleet, options: Options) -> tuple[Floats, Clearing]:
    """Every EV's plan in kWh, EVs × slots, and the prices."""
    require_fast_size(fleet.slots)
    schedule_kwh = np.empty((len(fleet), fleet.slots))
    return schedule_kwh, clear(market, fleet, options, schedule_kwh=schedule_kwh)


def require_fast_size(slots: int) -> None:
    remedy = "use longer slots, or the central algorithm and no beliefs"
    require_within(slots, MAX_FAST_SLOTS, "slots in the fast algorithm", remedy)


def clear(
    market: Market,
    fleet: Fleet,
    options: Options,
    *,
    own_weight: float = 1.0,
    exactly: bool = True,
    schedule_kwh: Floats | None = None,
) -> Clearing:
    """Minimise the potential, with the EVs' own term times `own_weight`. Nash's weight is 1."""
    require_fast_size(fleet.slots)
    final = max(own_weight, fleet.vehicles / _MOST_PLAYERS_RESOLVED)
    softness, price = max(fleet.vehicles, final), market.baseline_price
    with progress("Finding prices, passes over the fleet") as advance:
        for sample in _samples(fleet):
            search = _Search(market, sample, options, lambda _: None)
            # A sample's prices are good to about 1/√size of the fleet's effect on them.
            floor = max(final, _SAMPLE_SOFTNESS * fleet.vehicles / np.sqrt(len(sample)))
            point = search.soften(search.at(price, softness), floor)
            softness, price = floor, point.price + point.step
        search = _Search(market, fleet, options, advance, schedule_kwh, final)
        point = search.settle(search.soften(search.at(price, softness), final), exactly)
    return Clearing(point.price, point.totals, search.passes)


def _samples(fleet: Fleet) -> Iterator[Fleet]:
    size = _FIRST_SAMPLE
    while 4 * size <= len(fleet):
        yield fleet.sample(size)
        size *= _SAMPLE_GROWTH


@dataclass
class _Search:
    market: Market
    fleet: Fleet
    options: Options
    advance: Advance
    schedule_kwh: Floats | None = None
    final_softness: float = 0.0
    """Passes at this softness write the schedule."""
    passes: int = 0

    @cached_property
    def supply(self) -> Floats:
        """A slope too small to move the price by a rounding error counts as none."""
        slope, most_kwh = self.market.slope_per_kwh, self.fleet.count @ self.fleet.slot_kwh
        most_kwh += self.fleet.count @ self.fleet.sold_slot_kwh if self.fleet.sells else 0
        price_size = max(np.abs(self.market.baseline_price).max(), TINY_PRICE)
        moves = slope * most_kwh > _EPSILON * price_size
        return np.divide(1, slope, out=np.zeros_like(slope), where=moves)

    def at(self, price: Floats, softness: float) -> DualPoint:
        self.options.seconds_left()
        self.passes += 1
        terms = Terms.under(self.market, price, softness * self.market.slope_per_kwh)
        schedule_kwh = self.schedule_kwh if softness == self.final_softness else None
        totals = respond(terms, self.fleet, schedule_kwh=schedule_kwh, with_slopes=True)
        self.advance(1)
        return DualPoint(self.market, price, softness, totals, self.supply)

    def soften(self, point: DualPoint, target: float) -> DualPoint:
        """Follow the prices as the softness falls to `target`, in leaps as long as they hold."""
        leap = np.inf
        point = self.settle(point)
        while point.softness > target:
            softness = max(target, point.softness / leap)
            leap = point.softness / softness
            trial, passes = self.at(point.price + point.step_to(softness), softness), self.passes
            if leap > _SAFE_LEAP and trial.shortfall <= point.own_term / np.sqrt(leap):
                while not self._is_near(trial) and self.passes < passes + _PASSES_AFTER_LEAP:
                    trial = self._line_search(trial)
            if leap > _SAFE_LEAP and not self._is_near(trial):
                leap = max(np.sqrt(leap), _SAFE_LEAP)
                continue
            point = self.settle(trial)
            leap = max(leap**2 if passes == self.passes else leap, _SAFE_LEAP)
        return point

    def settle(self, point: DualPoint, exactly: bool = False) -> DualPoint:
        """Newton steps, until the prices are right, or else near enough to soften further."""
        cells = (len(self.fleet) + self.fleet.slots) * self.fleet.slots
        most_passes = MOST_PASSES * np.clip(_CHEAP_CELLS / cells, 1, _MOST_PATIENCE)
        while not (self._is_cleared(point) if exactly else self._is_near(point)):
            if self.passes >= most_passes:
                raise self._failure(point)
            point = self._line_search(point)
        return point

    def _is_near(self, point: DualPoint) -> bool:
        return point.shortfall <= _NEAR * point.own_term or self._is_cleared(point)

    def _is_cleared(self, point: DualPoint) -> bool:
        market = self.market
        size = (
            np.abs(point.price) + np.abs(market.baseline_price) + np.abs(market.adder).max(axis=0)
        )
        size += np.abs(market.fee) + market.peak_fee
        rounding = _EPSILON * (1000 * size.max() + 2 * self.fleet.vehicles / point.softness * size)
        rounding *= _ROUNDING_IN_PIECES if self.fleet.sells or market.peak_fee else 1
        return bool((np.abs(point.gradient) <= rounding * point.supply).all())

    def _line_search(self, start: DualPoint) -> DualPoint:
        """A point along the Newton step where the dual function is higher, and much flatter."""
        step, first_slope = start.step, 2 * start.shortfall
        noise = 1e-13 * float(np.abs(start.totals.cost).sum() + start.own_term)
        low, high, length = (0.0, start.value, first_slope), (1.0, 0.0, 0.0), 1.0
        for _ in range(_MOST_TRIALS):
            point = self.at(start.price + length * step, start.softness)
            slope = float(point.gradient @ step)
            is_flatter = abs(slope) <= first_slope / 2 and point.value >= start.value - noise
            if is_flatter or (length == 1 and slope > 0) or self._is_cleared(point):
                break
            if slope > 0:
                low = (length, point.value, slope)
            else:
                high = (length, point.value, slope)
            length += slope / point.bend(step)
            if not low[0] < length < high[0]:
                length = _where_tangents_meet(low, high)
        return point

    def _failure(self, point: DualPoint) -> NoEquilibriumError:
        error = float(np.abs(self.market.price(point.totals.load_kwh) - point.price).max())
        return NoEquilibriumError(
            f"The fast algorithm did not converge in {self.passes:,} passes, with a price still "
            f"{error:.3g} per MWh off: try the central algorithm.",
            "not_converged",
            {"passes": self.passes, "price_error": error},
        )


def _where_tangents_meet(
    low: tuple[float, float, float], high: tuple[float, float, float]
) -> float:
    """Ends are (length, value, slope). This finds a kink, where many EVs move at once."""
    width = high[0] - low[0]
    share = ((high[1] - low[1]) / width - high[2]) / (low[2] - high[2]) if width else 0.5
    return low[0] + width * (min(max(share, 0.01), 0.99) if 0 < share < 1 else 0.5)

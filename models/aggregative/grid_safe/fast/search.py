"""The fast algorithm from end to end: the equilibrium, or else the least violation."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

from ....core.arrays import Bools, Floats
from ....core.errors import InputError, NoEquilibriumError
from ....core.options import BUILT_IN, Options
from ....core.progress import progress
from ....grid.feeder import Feeder
from ....grid.rows import LimitRows
from ....grid.second_order.forest import Forest
from ....grid.second_order.smooth_limits import SmoothLimits
from ...fleet import Fleet
from ...market import KWH_PER_MWH, Market
from ..model import grid_safe_model, set_limit_rows
from ..outcome import AS_BAD, Managed, bus_load_mw, no_safe_schedule, price_size
from .bounds import Bound, bound_at, most_weighted, place_of_largest
from .interior_point import Path
from .newton_step import NewtonStep, Problem
from .plan_rows import PlanRows

SAFE_SHARE = 0.9  # of the tolerance: the largest excess that still leaves room for an answer

_CLEARLY_SAFE_SHARE = 0.2
_MOST_STEPS = 300
_MOST_STEPS_WITHOUT_GAIN = 25
_WIDEST_MARGIN = 1e-6
# Prices and plans are each right to about this share of their size.
_LAST_GAP = 1e-13
_LAST_RESIDUAL = 1e-9
_FINEST_GAP = 1e-15  # the gap is a mean, and a plan on the edge of a slot is off by its root
_USABLE = 1e4  # times those, where rounding ends the steps early. The certificate decides
_DUST = 1e-9
_STILL = 1e-5
_ROUGH_SHARE = 0.2
_LONG_MENDING = 30_000  # buses × slots that are broken without EVs


def manage(feeder: Feeder, market: Market, fleet: Fleet, options: Options) -> Managed:
    _warn_of_long_mending(feeder)
    # The blocks are small, and already shared among threads.
    with threadpool_limits(1), progress("Steps of the grid-safe problem") as advance:
        search = Search(feeder, market, fleet, lambda: (options.seconds_left(), advance(1)))
        if (found := search.equilibrium()) is None:
            least = search.least_violation()
            if least.excess > SAFE_SHARE * feeder.tolerance:
                raise no_safe_schedule(feeder, least.load_mw, least.is_proven)
            # There is no room for the margin, but some within the tolerance.
            search.widen(max(least.excess, 0) + 0.1 * feeder.tolerance)
            found = search.equilibrium(is_possible=True)
    if found is None:
        raise NoEquilibriumError(
            "A safe schedule exists, but the fast algorithm did not reach the equilibrium: try "
            "the central algorithm.",
            "not_converged",
        )
    return found


def _warn_of_long_mending(feeder: Feeder) -> None:
    """Most users will rather change the limits than wait."""
    slots = int(feeder.broken(feeder.without_evs).any(axis=1).sum())
    if slots * len(feeder.flow.bus_names) > _LONG_MENDING:
        logging.getLogger("evgames").warning(
            "With no EV at all, the network breaks its limits in %d slots, and has %s. The search "
            "for charging that mends this may take many minutes: wider limits in [grid] avoid it.",
            slots,
            feeder.own_fault(),
        )


@dataclass(frozen=True)
class LeastViolation:
    excess: float
    """The largest, over slots and limits. It is negative where all limits hold."""
    load_mw: Floats | None
    is_proven: bool
    """Whether no schedule is safe, by a bound from the limits' tangents."""
    worst: tuple[int, int] | None = None
    """The slot and the limit whose relief would help most."""
    bound: Bound | None = None
    """The best that was found."""


class Search:
    def __init__(
        self, feeder: Feeder, market: Market, fleet: Fleet, tick: Callable[[], object]
    ) -> None:
        if not feeder.flow.is_batched:
            raise InputError(
                f"The algorithm fast cannot take this network's {feeder.flow.why_not_batched}: use "
                "central."
            )
        self.feeder, self.market, self.fleet, self.tick, self.steps = feeder, market, fleet, tick, 0
        self.margin, self.unit = min(feeder.tolerance, _WIDEST_MARGIN), price_size(market, fleet)
        self.own_excess = own = feeder.limits.excess(feeder.without_evs.readings)
        # Aim a margin inside each limit, unless the network by itself stands just there.
        is_at_limit = (own > -2 * self.margin) & (own < feeder.tolerance)
        self.aim = np.where(is_at_limit, (np.maximum(own, 0) + feeder.tolerance) / 2, -self.margin)
        limits = SmoothLimits(feeder, self.aim)
        self.problem = Problem(
            fleet=fleet,
            plan_rows=PlanRows(fleet),
            limits=limits,
            forest=Forest(limits),
            node=limits.node_of_point[fleet.bus],
            baseline_price=market.baseline_price / self.unit,
            slope=market.slope_per_kwh / self.unit,
            wear=fleet.wear[:, None] / self.unit,
        )
        self._is_fixed = np.isin(np.arange(own.shape[1]), limits.limit, invert=True)

    def widen(self, excess: float) -> None:
        self.aim, self.margin = np.maximum(self.aim, excess), -excess
        self.problem = replace(self.problem, limits=SmoothLimits(self.feeder, self.aim))

    def equilibrium(self, is_possible: bool = False) -> Managed | None:
        """None where there seems to be none. `is_possible` says that a safe schedule is known."""
        if not (self.own_excess[:, self._is_fixed] <= self.feeder.tolerance).all():
            return None
        path, best, best_error, best_step = Path(self.problem), None, np.inf, self.steps
        for newton in self._steps(path):
            imbalance = np.abs(newton.imbalance).max()
            residual = max(imbalance, newton.plan_error)
            overshoot = (newton.grid.values / self.problem.limits.per_excess).max(initial=0)
            error = max(path.gap / _LAST_GAP, residual / _LAST_RESIDUAL, newton.limit_error)
            overshoot /= min(self.feeder.tolerance, _WIDEST_MARGIN)
            is_usable = error < _USABLE and overshoot < 0.5
            finer = max(path.gap / _FINEST_GAP, imbalance / _LAST_RESIDUAL) / self.problem.fineness
            error = max(error, 10 * overshoot, finer)
            if error < 0.9 * best_error:
                best_error, best_step = error, self.steps
                best = self._managed(newton) if is_usable else best
            patience = _MOST_STEPS_WITHOUT_GAIN if best is None else 3
            if path.movement > _STILL and overshoot < 100 and newton.surcharge.min() < -_STILL:
                patience = _MOST_STEPS // 2  # against a reversed flow, plans can slide off a saddle
            if error <= 1 or self.steps > best_step + patience:
                break
            if not is_possible and path.length < 0.5 and not best and self._seems_unsafe(newton):
                return None
        return best

    def least_violation(self, roughly: bool = False) -> LeastViolation:
        """`roughly` is until a schedule is safe, or a bound against one is nearly tight."""
        feeder, none = self.feeder, np.zeros_like(self.problem.slope)
        if not feeder.without_evs.converged.all():
            return LeastViolation(np.inf, None, not self.fleet.sells)
        fixed = np.where(self._is_fixed, self.own_excess, -np.inf)
        if roughly and fixed.max() > feeder.tolerance:
            return LeastViolation(fixed.max(), None, True, place_of_largest(fixed))
        problem = replace(self.problem, baseline_price=none, slope=none, wear=0 * self.problem.wear)
        path, best = Path(problem, seeks_relief=True), LeastViolation(np.inf, None, False)
        proven, best_bound = -np.inf, None
        for newton in self._steps(path):
            bound = bound_at(newton, self.aim.min(), as_proof=True)
            if bound is not None and (least := bound.least_excess(self.fleet)) > proven:
                proven, best_bound = least, bound
            if newton.plan_error < _USABLE * _LAST_RESIDUAL:
                schedule_kwh = problem.plan_rows.net_kwh(newton.point.plans)
                load_mw = bus_load_mw(self.fleet, schedule_kwh, feeder.horizon)
                excess = feeder.excess(load_mw)
                if excess.max() < best.excess:
                    best = LeastViolation(float(excess.max()), load_mw, False)
            floor = max(proven, fixed.max())
            is_settled = best.excess - floor < AS_BAD / 4
            is_settled |= roughly and newton.point.relief - floor < _ROUGH_SHARE * floor
            is_safe = best.excess < _CLEARLY_SAFE_SHARE * feeder.tolerance
            if is_safe or (floor > feeder.tolerance and is_settled):
                break
            if floor <= feeder.tolerance < best.excess and self._is_stuck(newton, best.excess):
                break
            if path.gap < 1e-10 / len(newton.point.slack) ** 0.5:
                break
        worst = most_weighted(newton, newton.of_limits(newton.point.multiplier))
        if best_bound is not None and proven > feeder.tolerance:
            worst = best_bound.worst  # early multipliers may still weigh a limit that has room
        return replace(best, is_proven=floor > feeder.tolerance, worst=worst, bound=best_bound)

    def _steps(self, path: Path) -> Iterator[NewtonStep]:
        for _, newton in zip(range(_MOST_STEPS), path.follow(), strict=False):
            self.tick()
            self.steps += 1
            yield newton

    def _seems_unsafe(self, newton: NewtonStep) -> bool:
        return self._likely_least(newton) > float(self.aim.min())

    def _is_stuck(self, newton: NewtonStep, excess: float) -> bool:
        """Against an upper voltage limit no proof will come, and the last steps are very short."""
        least = self._likely_least(newton)
        return least > AS_BAD and excess - least < min(AS_BAD, _ROUGH_SHARE * least)

    def _likely_least(self, newton: NewtonStep) -> float:
        bound = bound_at(newton, self.aim.min(), as_proof=False)
        return -np.inf if bound is None else bound.least_excess(self.fleet)

    def _managed(self, newton: NewtonStep) -> Managed:
        limits, rows = self.problem.limits, self.problem.plan_rows
        binds = newton.grid.values > -5 * abs(self.margin) * limits.per_excess
        worth = binds * newton.of_limits(newton.point.multiplier) * limits.per_excess
        multipliers = np.zeros_like(self.aim)
        np.add.at(multipliers, (newton.watched[:, None], limits.limit), worth)
        surcharge = newton.surcharge.T[limits.node_of_point]
        is_dust = ~multipliers.any(axis=1) | (np.abs(surcharge).max(axis=0) < _DUST)
        multipliers[is_dust] = 0
        plans = np.where(newton.point.plans < _DUST * rows.size_kwh[:, None], 0, newton.point.plans)
        schedule_kwh, margin = np.ascontiguousarray(rows.net_kwh(plans)), self.margin
        feeder, market, fleet = self.feeder, self.market, self.fleet
        return Managed(
            solver=BUILT_IN,
            schedule_kwh=schedule_kwh,
            surcharge=np.ascontiguousarray(np.where(is_dust, 0.0, surcharge * self.unit)),
            multipliers=multipliers * self.unit / KWH_PER_MWH,
            rounds=self.steps,
            model=partial(
                _final_model, feeder, market, fleet, schedule_kwh, multipliers > 0, margin
            ),
        )


def _final_model(
    feeder: Feeder, market: Market, fleet: Fleet, schedule_kwh: Floats, binds: Bools, margin: float
) -> pyo.ConcreteModel:
    """With the binding limits' tangents at the answer, which is therefore its optimum."""
    model, rows = grid_safe_model(market, fleet, feeder.horizon.step_hours), []
    for slot, load_mw in enumerate(bus_load_mw(fleet, schedule_kwh, feeder.horizon)):
        rows.append(LimitRows(feeder.flow, feeder.limits, margin, feeder.profiles.take([slot])))
        if binds[slot].any():
            rows[-1].hold(np.flatnonzero(binds[slot]), load_mw)
    set_limit_rows(model, rows, -margin)
    return model

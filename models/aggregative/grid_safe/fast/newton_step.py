"""One linearisation of the grid-safe problem, and the steps that it gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....core.arrays import Floats, Ints
from ....grid.second_order.coupled_slots import Factors, Give
from ....grid.second_order.forest import Forest
from ....grid.second_order.smooth_limits import GridState, SmoothLimits
from ...fleet import Fleet
from .complementarity import follow, over_rows, push
from .plan_rows import PlanRows
from .plan_system import PlanSystem

# These bound the condition of Newton's system. They slow the last steps a little, and do not move
# the answer, as residuals are always those of the true problem.
_MOST_GIVE = 1e9  # an EV's sizes for a unit of price
_USUAL_OWN_EFFECT, _FINEST = 1e-7, 1e-3
_LEAST_PLAN_SLACK = 1e-11
_LEAST_LIMIT_SLACK = 3e-7  # at 1e-9, rounding spoils the prices on ten thousand buses
# A step leaves out the market's response in slots where it adds up to this share of the EVs'.
_SLIGHT_RESPONSE = 1e-3
_ROUNDING, _SPOILT = 1e-9, 1e-6  # errors in a balance, as shares of a typical load


@dataclass(frozen=True)
class Problem:
    """Prices are in units of their own size, so that nothing depends on the currency."""

    fleet: Fleet
    plan_rows: PlanRows
    limits: SmoothLimits
    forest: Forest
    node: Ints
    """Each EV's."""
    baseline_price: Floats
    slope: Floats
    wear: Floats

    @property
    def fineness(self) -> float:
        """Below 1 where a plan hangs on its price's last digits: among a million EVs, one barely
        moves the price, and nothing else decides between slots that cost the same."""
        own_effect = self.slope.min() * self.plan_rows.size_kwh.min()
        return float(np.clip(own_effect / _USUAL_OWN_EFFECT, _FINEST, 1)) if own_effect else 1.0

    @cached_property
    def typical_kwh(self) -> float:
        """What one row of the fleet can move in a slot."""
        return float(np.mean(self.fleet.count * self.plan_rows.size_kwh))

    @cached_property
    def _at_nodes(self) -> sparse.csr_array:
        evs = len(self.fleet)
        entries = self.fleet.count, (self.node, np.arange(evs))
        return sparse.csr_array(entries, (len(self.limits.nodes), evs))

    def load_kwh(self, net_kwh: Floats) -> Floats:
        """Slots × nodes, from EVs × slots."""
        load_kwh: Floats = (self._at_nodes @ net_kwh).T
        return load_kwh


@dataclass
class Iterate:
    """Rows are the EVs' own, and then the limits' in each of the `watched` slots. A step has the
    same parts."""

    plans: Floats
    slack: Floats
    multiplier: Floats
    relief: float = 0.0
    """The excess that every limit is allowed, while the least violation is sought."""


class NewtonStep:
    def __init__(self, problem: Problem, point: Iterate, watched: Ints, grid: GridState) -> None:
        """`grid` is the state in the watched slots."""
        self.problem, self.point, self.watched, self.grid = problem, point, watched, grid
        rows, self._own = problem.plan_rows, len(problem.plan_rows)
        self.surcharge = np.zeros((problem.fleet.slots, len(problem.limits.nodes)))
        self.surcharge[watched] = grid.prices(self.of_limits(point.multiplier))
        net_kwh = rows.net_kwh(point.plans)
        price = problem.baseline_price + problem.slope * problem.fleet.load_kwh(net_kwh)
        price = price + problem.slope * net_kwh + self.surcharge.T[problem.node]
        self.imbalance = rows.imbalance(point.multiplier[: self._own], price, problem.wear)
        room = point.relief * problem.limits.per_excess - grid.values
        self.infeasibility = np.append(rows.values(point.plans), room) - point.slack

    @property
    def plan_error(self) -> float:
        """How far the EVs' own rows are from their slacks, relative to each EV's size."""
        size_kwh = self.problem.plan_rows.row_size_kwh
        return float((np.abs(self.infeasibility[: self._own]) / size_kwh).max(initial=0))

    @property
    def limit_error(self) -> float:
        """How far the limits' rows are from their slacks, relative to what a step can resolve."""
        return float(np.abs(self.infeasibility[self._own :]).max(initial=0)) / _LEAST_LIMIT_SLACK

    def of_limits(self, rows: Floats) -> Floats:
        """Watched slots × limits' rows."""
        return rows[self._own :].reshape(self.grid.values.shape)

    @property
    def is_spoilt(self) -> bool:
        """Whether rounding left the last step too far from its equations."""
        error_kwh = self._network.error_kwh if len(self.watched) else 0.0
        return not error_kwh <= _SPOILT * self.problem.typical_kwh

    def factorise(self, softness: float = 1.0, is_near: bool = False) -> None:
        """`softness` is a factor on the least slack of a limit."""
        problem, rows, point = self.problem, self.problem.plan_rows, self.point
        self._padded = point.slack.copy()
        self._padded[: self._own] += _LEAST_PLAN_SLACK * rows.row_size_kwh
        # At the edge of what a network hosts, surcharges and so stiffnesses are many times larger.
        self._padded[self._own :] += (
            softness * _LEAST_LIMIT_SLACK * np.abs(self.surcharge).max(initial=1)
        )
        self._stiffness = stiffness = point.multiplier / self._padded
        least = problem.fineness / (_MOST_GIVE * rows.size_kwh)
        self._plans = PlanSystem(rows, stiffness[: self._own], problem.slope, least)
        response = problem.slope * self._plans.most_give(problem.fleet.count)
        weakest = np.argsort(response)
        self._common = np.sort(weakest[np.cumsum(response[weakest]) > _SLIGHT_RESPONSE])
        slots = np.union1d(self.watched, self._common)
        own, common = np.searchsorted(slots, self.watched), np.searchsorted(slots, self._common)
        give_kwh, total = self._plans.give(
            problem.fleet.count, problem.node, len(problem.limits.nodes), slots, own
        )
        self._total_kwh = total[np.ix_(common, common)] + np.diag(1 / problem.slope[self._common])
        if len(self.watched):
            matrix = self.grid.newton_matrix(
                self.of_limits(point.multiplier), self.of_limits(stiffness), is_near
            )
            give = Give(give_kwh, own, common, self._total_kwh)
            self._network = Factors(problem.forest, matrix, give)

    def toward(self, products: Floats) -> Iterate:
        """The step that meets all equations, and changes each slack × multiplier by `products`."""
        return self._solve(self.imbalance, self.infeasibility, products)

    def per_relief(self) -> Iterate:
        """What a unit more of relief adds to a step."""
        room = np.zeros_like(self.infeasibility)
        self.of_limits(room)[:] = self.problem.limits.per_excess
        return self._solve(0 * self.imbalance, room, 0 * room)

    def _solve(self, imbalance: Floats, infeasibility: Floats, products: Floats) -> Iterate:
        problem, point = self.problem, self.point
        pushes, change = np.empty_like(products), np.empty_like(products)
        over_rows(push, products, point.multiplier, infeasibility, self._padded, pushes)
        load_kwh = problem.load_kwh(self._plans.net_kwh(imbalance, pushes))
        price, unknowns = self._prices(load_kwh, pushes)
        plans = self._plans.step(imbalance, pushes, price, problem.node, change)
        self.of_limits(change)[:] = -self.grid.change(unknowns)
        over_rows(follow, products, point.slack, point.multiplier, self._stiffness, pushes, change)
        return Iterate(plans, slack=change, multiplier=pushes)

    def _prices(self, load_kwh: Floats, pushes: Floats) -> tuple[Floats, Floats]:
        """The change in the prices, market and surcharge together, as nodes × slots, and in the
        voltages. `load_kwh` is the change in load at unchanged prices."""
        price, total_kwh = np.zeros(load_kwh.shape[::-1]), load_kwh.sum(axis=1)[self._common]
        forces = -self.grid.gradient(self.of_limits(pushes))
        if len(self.watched):
            unknowns, own, market = self._network.solve(
                forces, load_kwh[self.watched], total_kwh, _ROUNDING * self.problem.typical_kwh
            )
            price[:, self.watched] = own.T
        else:
            unknowns, market = forces, np.linalg.solve(self._total_kwh, total_kwh)
        price[:, self._common] += market
        return price, unknowns

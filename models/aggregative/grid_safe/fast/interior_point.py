"""Mehrotra's interior-point method on the potential (29), under the AC limits themselves.

Every iterate has its exact power flow, and the surcharges that its multipliers imply. The problem
is nearly linear, so it is the limits' curvature, their losses, that decides who on a feeder charges
first, and each step includes it. A slot's limits join the problem once a step would break one.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.limits import require_within
from ....grid.second_order.coupled_slots import factor_cells
from ....grid.second_order.smooth_limits import GridState
from .complementarity import aim_at, correct, fastest_fall, over_rows, total_gap
from .newton_step import Iterate, NewtonStep, Problem

MAX_FACTOR_CELLS = 1_000_000_000  # 8 GB

# These change the number of steps, not the answer.
_FIRST_SLACK = 0.3
_FIRST_GAP = 0.2
_GAP_SHARES = 0.001, 0.2  # the least and the most of the gap that a step aims to leave
_BRANCH_WEIGHT = 10  # many EVs press on one branch, and would hold it too near its limit too soon
_CORRECTORS = 2
_SHORT_STEP = 0.3
_NEAR_GAP, _LEAST_GAP = 1e-9, 1e-25
_MOST_SOFTNESS = 1e4
_HALVINGS = 40


class Path:
    """The iterates. With `seeks_relief`, the objective is the relief alone."""

    def __init__(self, problem: Problem, seeks_relief: bool = False) -> None:
        self.problem, self.seeks_relief = problem, seeks_relief
        rows, plans = problem.plan_rows, problem.plan_rows.start.copy()
        for _ in range(_HALVINGS):
            self.state = problem.limits.at(problem.load_kwh(rows.net_kwh(plans)))
            if not np.isnan(self.state.excess).any():
                break
            plans /= 2
        self.weights = rows.row_size_kwh
        self._limit_weights = problem.typical_kwh * np.where(
            problem.limits.is_voltage, 1, _BRANCH_WEIGHT
        )
        slack = np.maximum(np.abs(rows.values(plans)), _FIRST_SLACK * self.weights)
        self.point = Iterate(plans, slack, _FIRST_GAP * self.weights / slack)
        self.watched: Ints = np.empty(0, dtype=np.int64)
        self.length, self.softness, self._fell_short = 1.0, 1.0, False
        self.movement = 1.0
        """The last step's largest change in a plan, relative to its EV's size."""
        if seeks_relief:
            self.point.relief = float(((self.state.values + 0.1) / problem.limits.per_excess).max())
            self._watch(np.array([np.argmax(self.state.excess)]), _FIRST_GAP)
        self._watch(self._newly_broken(self.state, self.point), _FIRST_GAP)

    def follow(self) -> Iterator[NewtonStep]:
        """Each iterate's residuals. The step is taken when the next is asked for."""
        while True:
            newton = NewtonStep(
                self.problem, self.point, self.watched, self.state.take(self.watched)
            )
            yield newton
            while True:
                newton.factorise(self.softness, self.gap < _NEAR_GAP and not self._fell_short)
                step = self._step(newton)
                if not newton.is_spoilt or self.softness >= _MOST_SOFTNESS:
                    break
                self.softness *= 10  # as where a very short cable binds
            del newton
            self._advance(step)

    @property
    def gap(self) -> float:
        """The mean of slack × multiplier, each relative to the size of its own EV."""
        return self._gap_after(self.point, 0.0)

    def _gap_after(self, step: Iterate, length: float) -> float:
        parts = over_rows(total_gap, *self._rows(step), length, self.weights)
        return sum(parts) / max(len(self.weights), 1)

    def _rows(self, step: Iterate) -> tuple[Floats, Floats, Floats, Floats]:
        return self.point.slack, self.point.multiplier, step.slack, step.multiplier

    def _step(self, newton: NewtonStep) -> Iterate:
        per_relief = newton.per_relief() if self.seeks_relief else None
        products, gap = np.empty_like(self.weights), self.gap

        def toward(
            rule: Callable[..., None], step: Iterate, length: float, target: float
        ) -> Iterate:
            over_rows(rule, *self._rows(step), length, self.weights, target, products)
            step = newton.toward(products)
            return step if per_relief is None else self._with_relief(newton, step, per_relief)

        step = toward(aim_at, self.point, 0.0, 0.0)
        length = self._longest(step)
        target = gap * float(np.clip((self._gap_after(step, length) / gap) ** 3, *_GAP_SHARES))
        # Plans that still have far to go, as off a saddle, need room between their bounds.
        target = max(target, min(gap, _NEAR_GAP, np.abs(newton.imbalance).max() ** 2), _LEAST_GAP)
        step = toward(aim_at, step, length**0.5, target)
        length = self._longest(step)
        for _ in range(_CORRECTORS):
            if length > 0.8:
                break
            trial = toward(correct, step, min(1.5 * length + 0.2, 1.0), target)
            if (longer := self._longest(trial)) < 1.02 * length:
                break
            step, length = trial, longer
        if max(length, self.length) < _SHORT_STEP:
            # Mehrotra's correction can throw one row back and forth for ever. This has none.
            centring = toward(aim_at, self.point, 0.0, gap / 2)
            step = centring if self._longest(centring) > length else step
        return step

    def _with_relief(self, newton: NewtonStep, step: Iterate, per_relief: Iterate) -> Iterate:
        """The relief's own equation: the multipliers add up to its price."""

        def total(iterate: Iterate) -> float:
            return float(
                (newton.of_limits(iterate.multiplier) @ self.problem.limits.per_excess).sum()
            )

        price = float(self.problem.fleet.count @ self.problem.plan_rows.size_kwh)
        relief = (price - total(self.point) - total(step)) / total(per_relief)
        return _moved(step, replace(per_relief, relief=1.0), relief)

    def _longest(self, step: Iterate) -> float:
        fall = max(over_rows(fastest_fall, *self._rows(step)), default=0.0)
        # The row that cuts a step short must not be left hard against its bound.
        to_edge = 1 / max(fall, 1e-300)
        return min(1.0, to_edge * (0.995 if to_edge > 0.8 else 0.9))

    def _advance(self, step: Iterate) -> None:
        problem, length, broken = self.problem, self._longest(step), set[int]()
        for _ in range(_HALVINGS):
            point = _moved(self.point, step, length)
            load_kwh = problem.load_kwh(problem.plan_rows.net_kwh(point.plans))
            state = problem.limits.at(load_kwh, self.state)
            slots = self._newly_broken(state, point)
            broken |= set(slots.tolist())
            if not len(slots) and not np.isnan(state.excess).any():
                break
            length /= 2
        else:
            self.length = 0.0
            return
        problem.plan_rows.settle(point.plans)
        # A row far from its limit bends away from its tangent, which must not count as an error.
        slack = point.slack[len(problem.plan_rows) :]
        room = self._room(state.take(self.watched), point).ravel()
        np.copyto(slack, room, where=(room > slack / 2) & (room < 2 * slack))
        self.point, self.state, self.length = point, state, length
        self.movement = length * float(
            (np.abs(step.plans) / problem.plan_rows.size_kwh[:, None]).max()
        )
        self._fell_short |= length < _SHORT_STEP and self.gap < _NEAR_GAP
        self._watch(np.array(sorted(broken), dtype=np.int64), self.gap)

    def _room(self, state: GridState, point: Iterate) -> Floats:
        room: Floats = point.relief * self.problem.limits.per_excess - state.values
        return room

    def _newly_broken(self, state: GridState, point: Iterate) -> Ints:
        return np.setdiff1d(np.flatnonzero(~(state.excess < point.relief)), self.watched)

    def _watch(self, slots: Ints, gap: float) -> None:
        if not len(slots):
            return
        self.watched = np.append(self.watched, slots)
        require_within(
            factor_cells(self.problem.forest, len(self.watched), self.problem.fleet.slots),
            MAX_FACTOR_CELLS,
            f"numbers for this network's {len(self.watched)} congested slots",
            "use longer slots, or a shorter horizon",
        )
        room = self._room(self.state.take(slots), self.point).ravel()
        slack = np.where(room > 0, np.maximum(room, 1e-3), np.maximum(-room, 0.1))
        weights = np.tile(self._limit_weights, len(slots))
        self.weights = np.append(self.weights, weights)
        self.point.slack = np.append(self.point.slack, slack)
        self.point.multiplier = np.append(self.point.multiplier, gap * weights / slack)


def _moved(point: Iterate, step: Iterate, length: float) -> Iterate:
    return Iterate(
        point.plans + length * step.plans,
        point.slack + length * step.slack,
        point.multiplier + length * step.multiplier,
        point.relief + length * step.relief,
    )

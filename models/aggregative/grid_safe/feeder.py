"""The grid-safe equilibrium: the potential QP with the network's limits as shared constraints.

| Attribute                      | Meaning                                              |
| ------------------------------ | ---------------------------------------------------- |
| bus_load_mw[b, t]              | what the EVs at bus b draw in slot t                 |
| bus_balance[b, t]              | defines it; its dual is the surcharge there and then |
| grid[t].voltage_min[bus, n] …  | linear rows for the AC limits, from `grid.rows`      |
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.errors import NoEquilibriumError
from ...core.options import Options
from ...grid.assessment import KW_PER_MW, flow_for
from ...grid.limits import Limits
from ...grid.refinement import Refinement
from ...grid.rows import LimitRows, install_rows
from ...solvers.gateway import Solution, solve_model
from ...solvers.values import values
from ..central import read_plans, require_model_of
from ..fast import price_search
from ..fleet import Fleet
from ..market import Market
from ..model import potential_model
from ..scenario import AggregativeScenario

_ROUGH_MARGIN = 1e-4


@dataclass(frozen=True)
class Managed:
    model: pyo.ConcreteModel
    solver: str
    schedule_kwh: Floats
    surcharge: Floats
    """Buses × slots, per MWh."""
    rounds: int


class Feeder(Refinement):
    """The network under a fleet, with the rows found so far for each slot."""

    title = "the grid-safe problem"

    def __init__(self, scenario: AggregativeScenario, market: Market, fleet: Fleet) -> None:
        assert scenario.grid is not None
        self.scenario, self.market, self.fleet = scenario, market, fleet
        self.flow = flow_for(scenario)
        self.limits = Limits(scenario.grid, self.flow)
        self.profile = scenario.per_slot(scenario.grid.load_profile)
        # Rows aim this far inside the limits, so that the AC answer ends up within them.
        self.margin = scenario.tolerance
        self.rows = [
            LimitRows(self.flow, self.limits, 1.001 * self.margin, share) for share in self.profile
        ]

    def load_mw(self, schedule_kwh: Floats) -> Floats:
        """Slots × buses."""
        load_kwh = self.fleet.bus_load_kwh(schedule_kwh)
        return load_kwh.T / self.scenario.horizon.step_hours / KW_PER_MW

    def build(self, options: Options) -> pyo.ConcreteModel:
        """The potential QP, with rows as seen from the unmanaged equilibrium."""
        unmanaged_mw = self.load_mw(price_search.equilibrium(self.market, self.fleet, options)[0])
        peak_mw = unmanaged_mw[np.argmax(unmanaged_mw.sum(axis=1))]
        if not self._confirms(unmanaged_mw, -self.margin):
            # Load that is pushed out of one slot would overload the next, a round at a time.
            self._confirms(np.tile(peak_mw, (len(self.rows), 1)), -self.margin)
        return self._with_bus_loads()

    def manage(self, options: Options, model: pyo.ConcreteModel | None) -> Managed:
        self.model = model = self.build(options) if model is None else model
        require_model_of(model, self.fleet, "bus_balance")
        self._options = options
        solution = self.refine()
        surcharge, schedule_kwh = self._surcharge(model, solution), read_plans(model, self.fleet)
        return Managed(model, solution.solver, schedule_kwh, surcharge, self.rounds)

    def _with_bus_loads(self) -> pyo.ConcreteModel:
        fleet = self.fleet
        model = potential_model(self.market, fleet)
        mw_per_kwh = fleet.count / self.scenario.horizon.step_hours / KW_PER_MW
        at_bus: dict[str, list[tuple[str, float]]] = {bus: [] for bus in fleet.buses}
        for name, bus, weight in zip(fleet.names, fleet.bus, mw_per_kwh.tolist(), strict=True):
            at_bus[fleet.buses[bus]].append((name, weight))
        model.buses = pyo.Set(initialize=fleet.buses)
        model.bus_load_mw = pyo.Var(model.buses, model.slots)
        model.bus_balance = pyo.Constraint(
            model.buses,
            model.slots,
            rule=lambda m, b, t: (
                m.bus_load_mw[b, t] - sum(w * m.charge_kwh[v, t] for v, w in at_bus[b]) == 0
            ),
        )
        model.grid = pyo.Block(model.slots)
        self._install_rows(model, -self.margin)
        return model

    def _install_rows(self, model: pyo.ConcreteModel, relief: Any) -> None:
        for t, rows in enumerate(self.rows):
            install_rows(
                model.grid[t], rows, [model.bus_load_mw[b, t] for b in model.buses], relief
            )

    def _confirms(self, load_mw: Floats, relief: float) -> bool:
        confirmed = [rows.refine(mw, relief) for rows, mw in zip(self.rows, load_mw, strict=True)]
        return all(confirmed)

    def solve_round(self, relief: pyo.Var | None) -> Solution:
        self._install_rows(self.model, -self.margin if relief is None else relief)
        options = self._options if relief is None else self._options.for_checks()
        return solve_model(self.model, options, has_parallel_rows=True)

    def confirms(self, relief: pyo.Var | None) -> bool:
        allowed = -self.margin if relief is None else relief.value + _ROUGH_MARGIN
        return self._confirms(self._model_load_mw(), allowed)

    def _model_load_mw(self) -> Floats:
        return values(self.model.bus_load_mw, self.model.buses, self.model.slots).T

    def _surcharge(self, model: pyo.ConcreteModel, solution: Solution) -> Floats:
        """What one more MWh at a bus would cost the others, through the grid's rows."""
        if not len(solution.duals):
            raise NoEquilibriumError(f"{solution.solver} gave no duals: use piqp.", "not_converged")
        per_mw = np.reshape(
            [solution.duals[row] for row in model.bus_balance.values()], (-1, len(self.rows))
        )
        surcharge: Floats = per_mw / self.scenario.horizon.step_hours
        return np.where(np.abs(surcharge) > 1e-8 * self.price_size, surcharge, 0.0)

    @property
    def price_size(self) -> float:
        rise = self.market.slope_per_kwh * (self.fleet.count @ self.fleet.slot_kwh)
        return float(np.abs(self.market.baseline_price).mean() or rise.mean() or 1.0)

    def why_infeasible(self) -> str:
        return "No schedule meets the EVs' needs at a load whose power flow converges."

    def require_safe(self, least_violation: Solution, relief: float) -> None:
        if relief > self.margin:
            load_mw = self._model_load_mw()
            readings = self.flow.run(load_mw, self.profile).readings
            excess = self.limits.excess(readings)
            # Many slots end up as bad as the worst. The cause is the one with the least charging.
            is_worst = excess.max(axis=1) >= excess.max() - 2 * _ROUGH_MARGIN
            slot = np.argmin(np.where(is_worst, load_mw.sum(axis=1), np.inf))
            limit = np.argmax(excess[slot])
            raise NoEquilibriumError(
                "No schedule that meets the EVs' needs holds the grid's limits: the best reachable "
                f"is {self.limits.describe(int(limit), readings[slot])} at "
                f"{self.scenario.horizon.label(int(slot))}.",
                "infeasible",
            )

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

from ..core.arrays import Floats
from ..core.errors import NoEquilibriumError
from ..core.options import Options
from ..core.progress import progress
from ..grid.assessment import KW_PER_MW, flow_for
from ..grid.limits import Limits
from ..grid.rows import LimitRows, install_rows, least_relief
from ..solvers.gateway import Solution, solve_model
from ..solvers.values import values
from . import fast
from .central import read_plans, require_model_of
from .fleet import Fleet
from .market import Market
from .model import potential_model
from .scenario import AggregativeScenario

_MOST_ROUNDS = 60
_MOST_RESTARTS = 3
_ROUGH_MARGIN = 1e-4


@dataclass(frozen=True)
class Managed:
    model: pyo.ConcreteModel
    solver: str
    schedule_kwh: Floats
    surcharge: Floats
    """Buses × slots, per MWh."""
    rounds: int


class Feeder:
    """The network under a fleet, with the rows found so far for each slot."""

    def __init__(self, scenario: AggregativeScenario, market: Market, fleet: Fleet) -> None:
        assert scenario.grid is not None
        self.scenario, self.market, self.fleet = scenario, market, fleet
        self.flow = flow_for(scenario, fleet.buses)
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

    def model(self, options: Options) -> pyo.ConcreteModel:
        """The potential QP, with rows as seen from the unmanaged equilibrium."""
        unmanaged_mw = self.load_mw(fast.equilibrium(self.market, self.fleet, options)[0])
        peak_mw = unmanaged_mw[np.argmax(unmanaged_mw.sum(axis=1))]
        if not self._confirms(unmanaged_mw, -self.margin):
            # Load that is pushed out of one slot would overload the next, a round at a time.
            self._confirms(np.tile(peak_mw, (len(self.rows), 1)), -self.margin)
        return self._with_bus_loads()

    def manage(self, options: Options, model: pyo.ConcreteModel | None) -> Managed:
        if model is None:
            model = self.model(options)
        require_model_of(model, self.fleet, "bus_balance")
        with progress("Rounds of the grid-safe problem") as self._advance:
            for _ in range(_MOST_RESTARTS):
                try:
                    solution, rounds = self._refine(model, options, -self.margin)
                except NoEquilibriumError as error:
                    if error.status != "infeasible":
                        raise
                    self._seek_least_violation(model, options)
                else:
                    surcharge = self._surcharge(model, solution)
                    schedule_kwh = read_plans(model, self.fleet)
                    return Managed(model, solution.solver, schedule_kwh, surcharge, rounds)
        raise NoEquilibriumError("A safe schedule exists, but was not reached.", "not_converged")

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

    def _refine(
        self, model: pyo.ConcreteModel, options: Options, relief: Any
    ) -> tuple[Solution, int]:
        for rounds in range(1, _MOST_ROUNDS + 1):
            self._install_rows(model, relief)
            solution = solve_model(model, options, has_parallel_rows=True)
            self._advance(1)
            load_mw = values(model.bus_load_mw, model.buses, model.slots).T
            allowed = relief if isinstance(relief, float) else relief.value + _ROUGH_MARGIN
            if self._confirms(load_mw, allowed):
                return solution, rounds
        raise NoEquilibriumError(
            f"The AC power flow did not confirm a schedule in {_MOST_ROUNDS} rounds.",
            "not_converged",
        )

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

    def _seek_least_violation(self, model: pyo.ConcreteModel, options: Options) -> None:
        """Raise with the best that can be reached, or return with rows that admit a safe load."""
        with least_relief(model) as relief:
            try:
                self._refine(model, options.for_checks(), relief)
            except NoEquilibriumError as error:
                if error.status != "infeasible":
                    raise
                raise NoEquilibriumError(
                    "No schedule meets the EVs' needs at a load whose power flow converges.",
                    "infeasible",
                ) from None
            least = relief.value
        if least > self.margin:
            load_mw = values(model.bus_load_mw, model.buses, model.slots).T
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

"""The operator's optimum: solve the model, and refine it until grid and stations confirm it."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from ...core.errors import InputError, NoEquilibriumError, require_own_model
from ...core.once import once_a_run
from ...core.options import AUTO, Options
from ...grid.limits import Limits
from ...grid.power_flow import PowerFlow
from ...grid.refinement import Refinement
from ...grid.rows import LimitRows, install_rows
from ...solvers.catalogue import can_take, require_able
from ...solvers.gateway import Solution, solve_model
from ...solvers.kinds import Kind
from ..bilevel import bilevel_play
from ..market import Market, Play
from ..model import operator_model
from ..scenario import TrilevelScenario
from ..stations.deviations import cut_off_deviations, read_play
from .ties import most_even_split

_LOCAL_STARTS = 12


def choose_formulation(scenario: TrilevelScenario, options: Options) -> str:
    formulation, solver = options.formulation, options.solver
    if formulation == AUTO:
        takes_only_milp = not can_take(solver, Kind.MPEC) and can_take(solver, Kind.MILP)
        formulation = "milp" if takes_only_milp and scenario.conduct == "independent" else "mpec"
    if formulation == "milp" and scenario.conduct != "independent":
        raise InputError(
            f"The milp formulation cannot take conduct {scenario.conduct}, whose multipliers have "
            "no bound in the data: use mpec, with scip or ipopt."
        )
    require_able(solver, Kind.MILP if formulation == "milp" else Kind.MPEC)
    return formulation


def operator_cost(scenario: TrilevelScenario, play: Play) -> float:
    """What the operator minimises."""
    if scenario.operator.instrument == "surcharge":
        return float(np.abs(play.incentive).sum())
    return Market.of(scenario).payout(play)


@dataclass(frozen=True)
class Optimum:
    play: Play
    solution: Solution
    is_global: bool


class Leader(Refinement):
    """The operator's problem for one scenario. `model` holds the rows found so far."""

    title = "the operator's problem"

    def __init__(
        self, scenario: TrilevelScenario, options: Options, model: pyo.ConcreteModel | None = None
    ) -> None:
        self.scenario, self.options, self.market = scenario, options, Market.of(scenario)
        if model is None:
            self.formulation = choose_formulation(scenario, options)
        else:
            axes = [list(getattr(model, name, ())) for name in ("groups", "stations")]
            require_own_model(axes == [self.market.groups, self.market.stations])
            self.formulation = "mpec" if model.component("digit") is None else "milp"
        self.flow = station_flow(scenario)
        self.limits = Limits(scenario.grid, self.flow)
        self.bilevel = bilevel_play(scenario, options)
        self.model = operator_model(scenario, self.formulation) if model is None else model
        self._is_own_model = model is None
        self.rows = LimitRows(self.flow, self.limits, scenario.tolerance / 10)
        self.bilevel_is_safe = self.rows.refine(self.market.load_mw(self.bilevel))
        self._install_rows()

    def optimise(self) -> Optimum:
        solution = self.refine()
        play = self._least_intervention(read_play(self.model, self.market))
        return Optimum(play, solution, solution.bound is not None and self.rows.are_valid_cuts)

    def _install_rows(self, relief: pyo.Var | None = None) -> None:
        loads = list(self.model.load_mw.values())
        install_rows(self.model, self.rows, loads, 0.0 if relief is None else relief)

    def solve_round(self, relief: pyo.Var | None) -> Solution:
        self._install_rows(relief)
        gap = self.scenario.operator.gap if relief is None else 1e-6
        return solve_model(
            self.model, self.options, gap=gap, starts=_LOCAL_STARTS, seed=self.scenario.seed
        )

    def confirms(self, relief: pyo.Var | None) -> bool:
        play = read_play(self.model, self.market)
        allowed = 0.0 if relief is None else relief.value
        is_safe = self.rows.refine(self.market.load_mw(play), allowed)
        return not cut_off_deviations(self.model, self.scenario, play, self.options) and is_safe

    def require_safe(self, least_violation: Solution, relief: float) -> None:
        load_mw = self.market.load_mw(read_play(self.model, self.market))
        readings = self.flow.confirm(load_mw).readings[0]
        excess = self.limits.excess(readings)
        if excess.max() > self.rows.tolerance:
            # Of limits that are equally broken, name the one that load moves least.
            leverage = np.abs(self.limits.slopes(self.flow.slopes(load_mw))).sum(axis=1)
            worst = int(np.argmin(np.where(excess >= excess.max() - 1e-6, leverage, np.inf)))
            is_proven = least_violation.bound is not None and self.rows.are_valid_cuts
            raise NoEquilibriumError(
                f"No {self._means()} {'can hold' if is_proven else 'was found that holds'} the "
                f"grid's limits: the best reachable is {self.limits.describe(worst, readings)}.",
                "infeasible",
                {
                    "worst_element": self.limits.labels[worst],
                    "best_vm_min_pu": float(readings[self.flow.kinds == "bus"].min()),
                },
            )

    def _means(self) -> str:
        operator = self.scenario.operator
        steps = f" in steps of {operator.step:g}" if self.formulation == "milp" else ""
        return operator.instrument + steps

    def why_infeasible(self) -> str:
        if not self._is_own_model:
            return f"No {self._means()} meets the changed model's constraints."
        if any(row.rule == "power_flow_exists" for row in self.rows.rows):
            return (
                f"No {self._means()} can hold the grid's limits: the power flow diverges at every "
                "load that is within reach, so check mw_per_unit."
            )
        return f"No {self._means()} was found that the players answer as asked: lower tie_margin."

    def _least_intervention(self, play: Play) -> Play:
        """Of equally cheap plays, one that does not depend on the solver."""
        if not self._is_own_model or self.scenario.operator.tie_margin > 0:
            return play
        if self.bilevel_is_safe:
            return self.bilevel
        if self.scenario.conduct != "independent":
            return play
        # An incentive that sells nothing costs nothing, and only made a price lower.
        idle = (play.sales <= 1e-12 * self.market.satiety_units.sum()) & (play.incentive > 0)
        price = np.where(idle, self.bilevel.price, play.price)
        play = replace(play, incentive=np.where(idle, 0.0, play.incentive), price=price)
        return most_even_split(self.market, play, self.rows.copy(), self.options)


@once_a_run
def station_flow(scenario: TrilevelScenario) -> PowerFlow:
    stations = scenario.stations
    return PowerFlow(scenario.grid, stations.column("bus").tolist(), stations.floats("q_per_p"))

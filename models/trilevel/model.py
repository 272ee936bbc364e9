"""The operator's problem (12) of Shakerighadi et al., as one Pyomo model over both lower levels.

| Symbol | Attribute    | Meaning                                              |
| ------ | ------------ | ---------------------------------------------------- |
| s_j    | incentive[j] | paid to station j per unit; negative for a surcharge |
| p_j    | price[j]     | station j's price per unit                           |
| x_ij   | units[i, j]  | what group i buys at station j                       |
| L_j    | load_mw[j]   | station j's load                                     |

The grid's rows are added by `grid.rows.install_rows`.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.kkt import add_complementarity, add_exclusive
from .followers import add_capacity, add_groups, add_prices, by_pair
from .market import Market
from .scenario import Operator, TrilevelScenario
from .stations.conduct import add_stationary_prices
from .stations.reaction import Reaction, incentive_range, price_range, reactions, winning_incentives


def operator_model(
    scenario: TrilevelScenario, formulation: str, reaction: Reaction | None = None
) -> pyo.ConcreteModel:
    """`mpec` has SOS1 sets and a bilinear payout. `milp` has binaries, and is all linear.

    `reaction` confines independent stations to a part of their branches.
    """
    market, operator, binaries = Market.of(scenario), scenario.operator, formulation == "milp"
    model = pyo.ConcreteModel(name="trilevel")
    model.stations = pyo.Set(initialize=market.stations)
    model.groups = pyo.Set(initialize=market.groups)
    if scenario.conduct == "independent":
        reaction = reaction or reactions(scenario, market)
        _add_independent_stations(model, market, reaction, binaries)
        add_groups(model, market, model.price, binaries)
    else:
        _add_interacting_stations(model, scenario, market)
    _add_loads(model, market)
    if scenario.forbids_ties:
        _add_strict_preference(model, operator.tie_margin, binaries)
    if binaries:
        _add_incentive_steps(model, operator)
    if operator.instrument == "surcharge":
        model.surcharges = pyo.Objective(
            expr=-sum(model.incentive.values()), doc="−Σ incentive: the surcharges, in total"
        )
        return model
    _add_payouts(model, operator.step, binaries)
    if reaction:
        _add_payout_floors(model, market, reaction)
    model.payout = pyo.Objective(
        expr=sum(model.paid.values()), doc="(11) Σ incentive × load_mw: the operator's cost"
    )
    return model


def _add_independent_stations(
    model: pyo.ConcreteModel, market: Market, reaction: Reaction, binaries: bool
) -> None:
    """Each station is on one branch of its best price, which already respects its capacity."""
    of_station = dict(zip(market.stations, reaction, strict=True))
    branch = {(j, k): b for j, branches in of_station.items() for k, b in enumerate(branches)}
    add_prices(model, market, *np.maximum([price_range(own) for own in reaction], 0).T)
    model.incentive = pyo.Var(
        model.stations, bounds=lambda _, j: (of_station[j][0].first, of_station[j][-1].last)
    )
    model.branches = pyo.Set(initialize=list(branch), dimen=2)
    model.on_branch = pyo.Var(model.branches, domain=pyo.Binary if binaries else pyo.UnitInterval)
    model.branch_incentive = pyo.Var(
        model.branches, bounds=lambda _, *k: (min(0, branch[k].first), max(0, branch[k].last))
    )
    on, incentive_on = model.on_branch, model.branch_incentive

    model.one_branch = pyo.Constraint(
        model.stations,
        rule=lambda _, j: sum(on[j, :]) == 1,
        doc="Σ on_branch = 1: a station is on one branch of its best price",
    )
    if not binaries:
        doc = "SOS1 of on_branch: a station is on no mixture of branches"
        add_exclusive(model, "only_one_branch", model.stations, lambda j: list(on[j, :]), doc)
    model.branch_first = pyo.Constraint(
        model.branches,
        rule=lambda _, *k: incentive_on[k] >= branch[k].first * on[k],
        doc="branch_incentive ≥ first × on_branch: where a branch begins",
    )
    model.branch_last = pyo.Constraint(
        model.branches,
        rule=lambda _, *k: incentive_on[k] <= branch[k].last * on[k],
        doc="branch_incentive ≤ last × on_branch: where a branch ends",
    )
    model.incentive_of_branch = pyo.Constraint(
        model.stations,
        rule=lambda m, j: m.incentive[j] == sum(incentive_on[j, :]),
        doc="incentive = Σ branch_incentive: only the chosen branch holds one",
    )

    doc = "price = base + slope × incentive on the chosen branch: a station's best price"

    @model.Constraint(model.stations, doc=doc)  # type: ignore[untyped-decorator]
    def best_price(m: Any, j: str) -> Any:
        lines = enumerate(of_station[j])
        return m.price[j] == sum(b.base * on[j, k] + b.slope * incentive_on[j, k] for k, b in lines)


def _add_interacting_stations(
    model: pyo.ConcreteModel, scenario: TrilevelScenario, market: Market
) -> None:
    """Prices meet the stations' first-order conditions. Cuts from `conduct` make them best."""
    least, greatest = incentive_range(scenario, market)
    ranges = dict(
        zip(market.stations, zip(least.tolist(), greatest.tolist(), strict=True), strict=True)
    )
    model.incentive = pyo.Var(model.stations, bounds=ranges)
    add_prices(model, market, 0 * least, np.maximum(market.choke_price, market.energy_cost - least))
    add_groups(model, market, model.price)
    add_capacity(model, market, range(len(market.stations)))
    add_stationary_prices(model, market, scenario.conduct)


def _add_loads(model: pyo.ConcreteModel, market: Market) -> None:
    most_units = [sum(x.ub for x in model.units[:, j]) for j in model.stations]
    most_mw = market.mw_per_unit * np.minimum(most_units, market.capacity)
    bounds = {j: (0, mw) for j, mw in zip(market.stations, most_mw.tolist(), strict=True)}
    model.load_mw = pyo.Var(model.stations, bounds=bounds)
    model.station_load = pyo.Constraint(
        model.stations,
        rule=lambda m, j: m.load_mw[j] == market.mw_per_unit * m.sales[j],
        doc="load_mw = mw_per_unit × Σ units: a station's load",
    )


def _add_strict_preference(model: pyo.ConcreteModel, margin: float, binaries: bool) -> None:
    """A group that buys anywhere else finds each station worse by the margin."""
    pairs = model.units.index_set()
    most_units = {i: max(x.ub for x in model.units[i, :]) for i in model.groups}
    model.units_elsewhere = pyo.Var(pairs, bounds=lambda _, i, j: (0, most_units[i]))
    model.margin_missed = pyo.Var(pairs, bounds=(0, margin))
    model.bought_elsewhere = pyo.Constraint(
        pairs,
        rule=lambda m, i, j: m.units_elsewhere[i, j] == sum(m.units[i, :]) - m.units[i, j],
        doc="units_elsewhere = Σ units − units here: what a group buys at other stations",
    )
    model.preference = pyo.Constraint(
        pairs,
        rule=lambda m, i, j: m.lower_multiplier[i, j] + m.margin_missed[i, j] >= margin,
        doc="lower_multiplier + margin_missed ≥ tie_margin: how much worse a station is",
    )
    add_complementarity(
        model, "strict_choice", model.units_elsewhere, model.margin_missed, binaries=binaries
    )


def _add_incentive_steps(model: pyo.ConcreteModel, operator: Operator) -> None:
    """|s_j| = step × Σ 2^b × digit[j, b]."""
    sign = 1 if operator.instrument == "incentive" else -1
    most_steps = {j: max(map(abs, s.bounds)) / operator.step for j, s in model.incentive.items()}
    digits = [(j, b) for j, n in most_steps.items() for b in range(math.ceil(n + 1).bit_length())]
    model.digits = pyo.Set(initialize=digits, dimen=2)
    model.digit = pyo.Var(model.digits, domain=pyo.Binary)
    model.incentive_in_steps = pyo.Constraint(
        model.stations,
        rule=lambda m, j: (
            m.incentive[j]
            == sign * operator.step * sum(2**b * m.digit[k, b] for k, b in digits if k == j)
        ),
        doc="|incentive| = step × Σ 2^b digit: a whole number of steps",
    )


def _add_payouts(model: pyo.ConcreteModel, step: float, binaries: bool) -> None:
    """paid[j] = s_j × L_j."""
    if not binaries:
        model.paid = pyo.Expression(model.stations, rule=lambda m, j: m.incentive[j] * m.load_mw[j])
        return
    model.digit_load_mw = pyo.Var(model.digits, domain=pyo.NonNegativeReals)
    product, load, digit = model.digit_load_mw, model.load_mw, model.digit
    model.digit_load_at_least = pyo.Constraint(
        model.digits,
        rule=lambda _, j, b: product[j, b] >= load[j] - load[j].ub * (1 - digit[j, b]),
        doc="digit_load_mw ≥ load_mw where the digit is 1",
    )
    model.digit_load_at_most = pyo.Constraint(
        model.digits,
        rule=lambda _, j, b: product[j, b] <= load[j],
        doc="digit_load_mw ≤ load_mw: the product digit × load, from above",
    )
    model.digit_load_only_if = pyo.Constraint(
        model.digits,
        rule=lambda _, j, b: product[j, b] <= load[j].ub * digit[j, b],
        doc="digit_load_mw = 0 where the digit is 0",
    )
    model.paid = pyo.Expression(
        model.stations,
        rule=lambda m, j: step * sum(2**b * product[k, b] for k, b in m.digits if k == j),
    )


def _add_payout_floors(model: pyo.ConcreteModel, market: Market, reaction: Reaction) -> None:
    """Each unit costs at least the incentive that would win its group over.

    These rows cut off no play. They lift the relaxation's bound, which is otherwise 0.
    """
    needed = by_pair(market, market.mw_per_unit * winning_incentives(market, reaction))
    model.payout_floor = pyo.Constraint(
        model.stations,
        rule=lambda m, j: m.paid[j] >= sum(needed[i, j] * m.units[i, j] for i in m.groups),
        doc="paid ≥ Σ winning incentive × load: a cut that excludes no play",
    )

"""Games small enough to solve on paper."""

import numpy as np
import pytest
from pytest import approx

import evgames
from evgames.retailer.market import Market
from evgames.retailer.model import customer_model
from evgames.solvers.gateway import solve_model
from evgames.solvers.values import values

FORMULATIONS = pytest.mark.parametrize("formulation", ["qp", "mpec"])
NO_CAP = {"retailer.price_cap": "none"}


@FORMULATIONS
def test_two_slots(street, solved, formulation):
    # Price is 2 − x. With x1 + x2 = 2, the margins 2 − 2x − 2(base + x) are equal at 0.75, 1.25.
    result = solved(street(), formulation=formulation)
    assert result.tables["slots"]["ev_load_kw"].tolist() == approx([0.75, 1.25])
    assert result.tables["slots"]["price"].tolist() == approx([1.25, 0.75])
    assert result.metrics["profit"] == approx(1.875 - 4.625)
    assert result.certificate.optimum == "global"
    assert result.certificate.gap < 1e-9


def test_the_four_policies(street, solved):
    policies = solved(street()).tables["policies"].set_index("policy")
    assert list(policies.index) == ["equilibrium", "optimum", "equal_rate", "uncontrolled"]
    assert policies["generation_cost"].tolist() == approx([4.625, 4.5, 5, 9])
    assert policies["revenue"].tolist() == approx([1.875, 1.75, 2, 2.5])
    assert policies["added_cost_per_customer"].tolist() == approx([3.625, 3.5, 4, 8])
    assert policies["peak_to_average"].tolist() == approx([1.75 / 1.5, 1, 2 / 1.5, 2])


@pytest.mark.parametrize("weight", [0.01, 0.1, 1, 10])
def test_one_customer_matches_the_closed_form(solved, weight):
    scenario = evgames.load("retailer", "one-customer", overrides={"weights.reference": weight})
    power, need, a, base = 1.4, 10, 0.2, np.array(scenario.base_load_kw)
    damping = a * power / (weight + a * power)
    is_full = np.zeros(10, dtype=bool)
    for _ in range(10):  # (11), with the slots at full power found one round at a time
        mean_rate = (need - power * is_full.sum()) / (~is_full).sum()
        rate = np.where(is_full, power, mean_rate - damping * (base - base[~is_full].mean()))
        is_full = rate >= power
    slots = solved(scenario).tables["slots"]
    assert slots["ev_load_kw"].to_numpy() == approx(rate, abs=1e-9)
    assert slots["price"].to_numpy() == approx(weight * (1 - rate / power), abs=1e-9)
    assert slots["optimum_ev_load_kw"].to_numpy() == approx(np.minimum(3.3 - base, power))


def test_a_customers_qp_gives_the_response_formula(street):
    customers = Market.of(street()).players
    model = customer_model(customers, np.array([0.5, 3.0]))
    solve_model(model)
    assert values(model.share, ["home"], [0, 1])[0].tolist() == approx([0.75, 0])


def test_losses_are_drawn_and_billed(street, home, solved):
    result = solved(street(home(energy_kwh=1.6, efficiency=0.8)))
    assert result.tables["slots"]["ev_load_kw"].tolist() == approx([0.75, 1.25])
    assert result.tables["customers"].loc[0, ["delivered_kwh", "bill"]].tolist() == approx(
        [1.6, 1.875]
    )


def test_shorter_slots_change_no_total(street, solved):
    result = solved(street(base_load_kw=[1, 1, 1, 0, 0, 0], step_minutes=20))
    assert result.tables["slots"]["ev_load_kw"].tolist() == approx([0.75] * 3 + [1.25] * 3)
    assert result.metrics["profit"] == approx(1.875 - 4.625)


def test_a_stay_inside_one_slot(street, home, solved, schedule):
    brief = home(arrival="23:10", departure="23:13", energy_kwh=0.025)
    result = solved(street(brief))
    assert schedule(result)[0].tolist() == approx([0, 0.025])
    assert result.tables["slots"]["price"][1] == approx(2 * 0.75)


def test_a_day_repeats(street, home, solved, schedule):
    night = home(arrival="23:00", departure="01:00")
    result = solved(street(night, base_load_kw=[0] * 23 + [1], start="00:00"))
    assert schedule(result)[0, [23, 0]].tolist() == approx([0.75, 1.25])
    assert result.tables["slots"]["uncontrolled_ev_load_kw"][[23, 0]].tolist() == approx([2, 0])
    assert any("day repeats" in note for note in result.notes)


def test_weights_by_each_rule(street, home):
    # Slacks of 1/2 and 3/4, so α = 5/8; the simple rule shares out the same sum by energy.
    customers = home("a"), home("b", energy_kwh=1)

    def weights(**overrides):
        return Market.of(street(*customers, **overrides)).fleet.weight.tolist()

    assert weights() == approx([5 / 2, 5 / 3])
    assert weights(**{"weights.alpha": 1}) == approx([4, 8 / 3])
    assert weights(**{"weights.rule": "simple"}) == approx([25 / 9, 25 / 18])
    assert weights(**{"customers.b.weight": 7}) == approx([5 / 2, 7])


def test_mixed_weights_split_a_row(street, home, solved):
    settings = {"weights.rule": "mixed", "weights.simple_share": 0.25}
    result = solved(street(home("a", count=8), home("b", energy_kwh=1, count=4), **settings))
    customers = result.tables["customers"]
    assert customers["name"].tolist() == ["a", "a (simple)", "b", "b (simple)"]
    assert customers["count"].tolist() == [6, 2, 3, 1]
    assert customers["weight_rule"].tolist() == ["slack", "simple"] * 2
    assert evgames.certify(result).certified


@FORMULATIONS
def test_who_is_short_and_by_how_much(street, home, solved, formulation):
    # b overfills below a mean price of 1.5, at which a takes a quarter of its 4 kWh.
    scenario = street(home("a", weight=2, count=3), home("b", weight=3))
    result = solved(scenario, formulation=formulation)
    assert result.tables["customers"]["shortfall_kwh"].tolist() == approx([1, 0])
    assert result.metrics["shortfall_kwh"] == approx(3)
    assert result.metrics["short_customers"] == 3
    assert any("a (1 kWh short each)" in note for note in result.notes)


@FORMULATIONS
def test_shortfall_comes_before_profit(street, home, solved, formulation):
    # c needs a mean price of 1.5 over both slots. Only 1 in the first fills a up, however dear.
    early = home("a", weight=2, departure="23:00", energy_kwh=1)
    scenario = street(early, home("b", weight=2), home("c", weight=3), base_load_kw=[100, 0])
    result = solved(scenario, formulation=formulation)
    assert result.tables["slots"]["price"].tolist() == approx([1, 2])
    assert result.tables["customers"]["shortfall_kwh"].tolist() == approx([0, 1, 0])


@pytest.mark.parametrize(("energy_kwh", "short_kwh"), [(4, 0), (5, 1)])
def test_no_slack_is_base_load(street, home, solved, energy_kwh, short_kwh):
    result = solved(street(home(), home("tight", energy_kwh=energy_kwh)))
    same_game = solved(street(base_load_kw=[3, 2]))
    assert result.metrics["profit"] == approx(same_game.metrics["profit"])
    assert result.tables["customers"]["role"].tolist() == ["player", "no_slack"]
    assert result.metrics["shortfall_kwh"] == approx(short_kwh)
    assert "Base load" in result.notes[0]
    assert "tight" in result.notes[0]


@pytest.mark.parametrize("options", [{}, {"formulation": "mpec"}, {"solver": "highs"}])
@pytest.mark.parametrize("cap", ["lowest_weight", "none"])
def test_nobody_has_slack(street, home, solved, cap, options):
    result = solved(street(home(energy_kwh=4), **{"retailer.price_cap": cap}), **options)
    assert result.metrics["generation_cost"] == approx(9 + 4)
    assert result.metrics["revenue"] == 0


def test_a_customer_whom_the_cap_cannot_hold_back(street, home, solved, schedule):
    customers = home("a", weight=1, departure="23:00", energy_kwh=1), home("b", weight=10)
    capped = solved(street(*customers))
    assert capped.tables["customers"]["role"].tolist() == ["player", "above_cap"]
    assert schedule(capped) == approx(np.array([[1, 0], [2, 0]]))
    lifted = solved(street(*customers, **NO_CAP))
    assert lifted.tables["slots"]["price"].tolist() == approx([0.5, 9.5])
    assert lifted.metrics["capped_base_load_customers"] == 1


@pytest.mark.parametrize(("solver", "optimum"), [("scip", "global"), ("ipopt", "local")])
def test_what_the_cap_costs(street, home, solved, solver, optimum):
    # A dear first hour. The cap of 1 still lets b draw 1 kW in it; without one, b is shut out.
    late = home("a", weight=1, arrival="00:00", departure="01:00", energy_kwh=1)
    keen = home("b", weight=2, energy_kwh=3.5, departure="01:00")
    result = solved(street(late, keen, base_load_kw=[10, 0, 0], **NO_CAP), solver=solver)
    assert result.tables["slots"]["price"].tolist() == approx([2, 0, 0.5], abs=1e-7)
    assert result.metrics["profit"] == approx(1.25 - (100 + 4 + 6.25))
    assert result.metrics["capped_profit"] == approx(3.25 - (121 + 1 + 6.25))
    assert result.metrics["cost_of_cap"] == approx(16)
    assert (result.formulation, result.certificate.optimum) == ("mpec", optimum)


@pytest.mark.parametrize("solver", ["scip", "ipopt"])
def test_pricing_out_beats_every_point_of_a_grid(street, home, solved, solver):
    # Both needs fix one sum each, which leaves the first price to search over.
    customers = (
        home("a", weight=1, energy_kwh=1.2),
        home("b", weight=4, departure="01:00", energy_kwh=4),
    )
    result = solved(street(*customers, base_load_kw=[6, 0, 1], **NO_CAP), solver=solver)
    first = np.linspace(0.4, 3.6, 3201)
    second = 1.4 - np.minimum(first, 1)
    price = np.stack([first, second, 4 - first - second])
    load = 2 * (1 - price / 4) + 2 * np.maximum(1 - price, 0) * np.array([[1], [1], [0]])
    profit = (price * load - (np.array([[6], [0], [1]]) + load) ** 2).sum(axis=0)
    assert result.metrics["profit"] == approx(profit.max(), abs=1e-5)
    assert result.tables["slots"]["price"][0] > 1

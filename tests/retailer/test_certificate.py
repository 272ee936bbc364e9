"""The certificate fails for whatever is not an equilibrium."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import evgames
from evgames.core.decisions import schedule_table
from evgames.core.errors import NoEquilibriumError
from evgames.retailer.market import Market
from evgames.retailer.model import retailer_model
from evgames.retailer.pricing import capped, stages

CAPS = pytest.mark.parametrize("cap", ["lowest_weight", "none"])


def certificate_at(result, price, kwh=None):
    """Other prices, with the customers' true response unless a schedule is given."""
    market, price = Market.of(result.scenario), np.array(price, dtype=float)
    kwh = market.response_kwh(price) if kwh is None else np.array(kwh, dtype=float)
    tables = {
        "slots": result.tables["slots"].assign(price=price),
        "schedule": schedule_table(market.fleet.names, kwh),
    }
    return evgames.certify(result.scenario, tables)


def failures(certificate):
    return {c.description: c.offenders[0] for c in certificate.checks if c.worst > 1e-6}


@CAPS
def test_worse_prices_show_the_retailers_gain(street, solved, cap):
    result = solved(street(**{"retailer.price_cap": cap}))
    assert evgames.certify(result).certified
    # A flat price earns 2 − 4 where the best earns 1.875 − 3.625, of a turnover of 6.
    flat = certificate_at(result, [1, 1])
    assert failures(flat) == {"the retailer's best prices": ("the retailer", approx(0.25 / 6))}
    assert flat.gap == approx(0.25 / 6, abs=1e-5)
    assert not certificate_at(result, [1.255, 0.745]).certified


@pytest.mark.parametrize("customers", [2, 2000])
def test_a_nudged_customer_would_deviate(street, home, solved, schedule, customers):
    homes = [home(f"h{i}", energy_kwh=2 + i / customers) for i in range(customers)]
    result = solved(street(*homes))
    kwh = schedule(result) + np.outer(np.arange(customers) == 1, [0.01, -0.01])
    certificate = certificate_at(result, result.tables["slots"]["price"], kwh)
    assert not certificate.certified
    assert failures(certificate)["each customer's best response"][0] == "h1"


def test_unmet_needs_and_forbidden_prices(street, solved):
    result = solved(street())
    assert "every need met" in failures(certificate_at(result, [1.5, 1]))
    assert "every need met" in failures(certificate_at(result, [1, 0.5]))
    assert "prices between 0 and the cap" in failures(certificate_at(result, [2.5, 0]))
    assert "prices between 0 and the cap" in failures(certificate_at(result, [2, -0.1]))


def test_charging_while_away(street, home, solved):
    result = solved(street(home(), base_load_kw=[1, 0, 0]))
    certificate = certificate_at(result, [1.25, 0.75, 1], [[0.75, 1.15, 0.1]])
    assert failures(certificate)["charging within stay and power"] == ("home", approx(0.05))


def test_base_load_may_not_move(street, home, solved, schedule):
    result = solved(street(home(), home("tight", energy_kwh=4)))
    kwh = schedule(result) * [[1], [0.5]]
    assert certificate_at(result, result.tables["slots"]["price"], kwh).worst_player == "tight"


@CAPS
def test_more_shortfall_than_needed(street, home, solved, cap):
    hour = {"departure": "23:00", "energy_kwh": 1}
    customers = home("a", weight=2, **hour), home("b", weight=3, **hour)
    result = solved(street(*customers, **{"retailer.price_cap": cap}))
    assert "the least total shortfall" in failures(certificate_at(result, [1.8, 1.8]))
    assert failures(certificate_at(result, [1, 1]))["no battery overfilled"][0] == "b"


@pytest.mark.parametrize("formulation", ["qp", "mpec"])
@pytest.mark.parametrize(("limit_kw", "is_equilibrium"), [(1.1, False), (1.3, True)])
def test_a_changed_model(street, formulation, limit_kw, is_equilibrium):
    scenario = street()
    model = evgames.build(scenario, formulation=formulation)
    model.feeder = pyo.Constraint(expr=model.ev_load_kw[1] <= limit_kw)
    result = evgames.solve(scenario, model)
    assert result.tables["slots"]["ev_load_kw"][1] == approx(min(limit_kw, 1.25))
    assert result.certificate.certified is is_equilibrium
    assert result.formulation == formulation


def test_a_search_that_fails_falls_back_on_a_local_optimum(street, home, solved, monkeypatch):
    customers = home("a", weight=2, energy_kwh=3.5), home("b", weight=3), home("c", weight=4)
    scenario = street(*customers, **{"retailer.price_cap": "none"})
    best = solved(scenario)

    def fail(*arguments, **keywords):
        raise NoEquilibriumError("No point.", "infeasible")

    monkeypatch.setattr(stages, "solve_model", fail)
    local = solved(scenario)
    assert (best.certificate.optimum, local.certificate.optimum) == ("global", "local")
    assert local.metrics["shortfall_kwh"] == approx(best.metrics["shortfall_kwh"])
    assert local.metrics["profit"] <= best.metrics["profit"] + 1e-6


@CAPS
def test_one_customer_beside_millions_is_judged_at_its_own_size(street, home, solved, cap):
    hour = {"arrival": "23:00", "energy_kwh": 1}
    crowd = home("crowd", weight=2, count=3_000_000, departure="23:00", energy_kwh=1)
    customers = crowd, home("a", weight=2, **hour), home("b", weight=3, **hour)
    result = solved(street(*customers, **{"retailer.price_cap": cap}))
    assert result.tables["slots"]["price"].tolist() == approx([1, 1.5])
    assert "the least total shortfall" in failures(certificate_at(result, [1, 1.501]))
    lazy = certificate_at(result, [1, 1.5], [[1, 0], [0, 0.45], [0, 1]])
    assert failures(lazy)["each customer's best response"][0] == "a"


def test_prices_pinned_wrongly_cannot_vouch_for_themselves(street, monkeypatch):
    def pinned(market, limits):
        return retailer_model(market, replace(limits, upper=np.array([0.5, 1])))

    monkeypatch.setattr(capped, "retailer_model", pinned)
    assert "the retailer's best prices" in failures(evgames.solve(street()).certificate)

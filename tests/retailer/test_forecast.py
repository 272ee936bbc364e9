"""Prices are set on the forecast, and judged on the actual day."""

import numpy as np
from pytest import approx

import evgames


def test_a_vanishing_error_gives_the_plan(solved):
    overrides = {"forecast.base_load_error": 1e-12, "weights.rule": "mixed"}
    policies = solved(evgames.load("retailer", "420-different", overrides=overrides)).tables[
        "policies"
    ]
    for measure in ("generation_cost", "revenue", "shortfall_kwh", "short_customers"):
        assert policies[f"actual_{measure}"].tolist() == approx(policies[measure].tolist())


def test_leaving_early(street, solved):
    result = solved(street(**{"forecast.early_departure_minutes": 30}))
    assert result.tables["slots"]["price"].tolist() == approx([1.25, 0.75])
    assert result.tables["policies"]["actual_shortfall_kwh"].tolist() == approx(
        [0.625, 0.75, 0.5, 0]
    )
    assert result.metrics["actual_generation_cost"] == approx(1.75**2 + 0.625**2)
    assert "0.6250 kWh short" in result.finding


def test_a_margin_covers_leaving_early(street, home, solved):
    errors = {"forecast.early_departure_minutes": 60, "forecast.departure_margin_minutes": 60}
    result = solved(street(home(departure="01:00"), base_load_kw=[1, 0, 0], **errors))
    assert result.tables["slots"]["actual_total_load_kw"].tolist() == approx([1.75, 1.25, 0])
    assert result.metrics["actual_shortfall_kwh"] == 0


def test_a_margin_leaves_the_time_that_the_need_takes(street, solved, schedule):
    result = solved(street(**{"forecast.departure_margin_minutes": 600}))
    assert schedule(result)[0].tolist() == approx([2, 0])
    assert result.metrics["shortfall_kwh"] == 0


def test_each_customer_has_its_own_error(street, home, solved):
    scenario = street(home(count=20_000), **{"forecast.energy_error": 0.1})
    metrics = solved(scenario).metrics
    # Half need more than planned, by the mean of a half-normal.
    assert metrics["actual_short_customers"] == approx(10_000, rel=0.03)
    assert metrics["actual_shortfall_kwh"] == approx(20_000 * 0.2 / np.sqrt(2 * np.pi), rel=0.04)
    assert solved(scenario).metrics == metrics
    assert solved(evgames.load(scenario, overrides={"seed": 1})).metrics != metrics


def test_the_base_load_varies_by_its_error(street, home, solved):
    scenario = street(base_load_kw=[100] * 480, step_minutes=3, **{"forecast.base_load_error": 0.1})
    slots = solved(scenario).tables["slots"]
    assert (slots["actual_total_load_kw"] - slots["total_load_kw"]).std() == approx(10, rel=0.15)


def test_weights_that_the_retailer_did_not_expect(street, home, solved):
    # Prices average 5/4. By (18) b's weight is 25/18, so it takes a tenth of its 4 kWh.
    customers = home("a"), home("b", energy_kwh=1)
    result = solved(street(*customers, base_load_kw=[0, 0], **{"forecast.simple_share": 1}))
    assert result.tables["customers"]["actual_shortfall_kwh"].tolist() == approx([0, 0.6])


def test_a_battery_fills_in_the_order_of_its_stay(street, home, solved):
    night = home(arrival="23:00", departure="01:00", energy_kwh=3)
    keys = {"start": "00:00", "forecast.base_load_error": 0.1}
    slots = solved(street(night, base_load_kw=[0] * 24, **keys)).tables["slots"]
    assert slots["uncontrolled_actual_total_load_kw"][[23, 0]].tolist() == approx([2, 1])

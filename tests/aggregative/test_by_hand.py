"""A slope of 1,000 raises the price by 1 for each kWh, which keeps the sums small."""

import math

import pytest
from pytest import approx

import evgames

TRIP = {"driving_kwh": [0, 0, 10]}


@pytest.fixture(params=["central", "fast"])
def solve(request):
    def certified(scenario):
        result = evgames.solve(scenario, algorithm=request.param)
        assert result.certificate.certified
        assert result.algorithm == request.param
        return result

    return certified


def test_one_ev_equalises_its_marginal_bills(game, solve, plans):
    # 10 + 2x = 18 + 2(10 - x)
    result = solve(game([10, 18, 50], 1000, TRIP))
    assert plans(result)[0] == approx([7, 3, 0])
    assert result.tables["slots"]["price"].tolist() == approx([17, 21, 50])
    assert result.metrics["mean_price"] == approx(18.2)
    assert result.tables["vehicles"]["cost"][0] == approx(0.182)
    assert result.metrics["price_of_anarchy_ev_cost"] == approx(1)


def test_count_means_separate_players(game, solve, plans):
    # 10 + 4x = 18 + 4(10 - x) for three players, where one large player would have 6x.
    counted = solve(game([10, 18, 50], 1000, {**TRIP, "count": 3}))
    listed = solve(game([10, 18, 50], 1000, TRIP, TRIP, TRIP))
    assert plans(counted)[0] == approx([6, 4, 0])
    assert plans(listed).ravel() == approx([6, 4, 0] * 3)
    assert counted.metrics["vehicles"] == listed.metrics["vehicles"] == 3


def test_price_of_anarchy(game, solve):
    # Loads are 18 and 12. The social optimum has 19 and 11, and the least bill 17 and 13.
    metrics = solve(game([10, 18, 50], 1000, {**TRIP, "count": 3})).metrics
    assert metrics["price_of_anarchy"] == approx(630 / 629)
    assert metrics["price_of_anarchy_ev_cost"] == approx(864 / 862)
    assert metrics["least_ev_cost"] == approx(0.862)


def test_negative_prices_make_an_idle_ev_buy(game, solve, plans):
    result = solve(game([-10, 5, -100], 1000, {}))
    assert plans(result)[0] == approx([5, 0, 20])
    assert result.tables["vehicles"]["soc_final"][0] == approx(0.75)
    assert math.isnan(result.metrics["price_of_anarchy"])


def test_limits_on_the_state_of_charge_bind_slot_by_slot(game, solve, plans):
    ev = {"driving_kwh": [0, 0, 0, 12], "soc_min": [0.53, 0, 0, 0], "soc_max": [1, 0.55, 1, 1]}
    assert plans(solve(game([90, 10, 40, 5], 1000, ev)))[0] == approx([3, 2, 7, 0])


def test_losses_and_half_hour_slots(game, solve, plans):
    scenario = game([10, 90, 50], 1000, {**TRIP, "efficiency": 0.8}, step_minutes=30)
    assert plans(solve(scenario))[0] == approx([10, 2.5, 0])


def test_evs_without_freedom_or_without_trips(game, solve, plans):
    forced = {"driving_kwh": [0, 0, 40]}
    result = solve(game([10, 18, 50], 1000, forced, {}, {"available": 0}, {"power_kw": 0}))
    assert plans(result).ravel() == approx([20, 20, 0] + [0] * 9)


def test_a_fleet_that_buys_nothing_has_no_mean_price(game, solve):
    result = solve(game([10, 18], 1000, {}))
    assert result.as_data()["metrics"]["mean_price"] is None
    assert "nothing" in result.finding


def test_without_a_slope_the_cheapest_slot_takes_all(game, solve, plans):
    result = solve(game([18, 10, 50], 0, TRIP))
    assert plans(result)[0] == approx([0, 10, 0])
    assert any("slope is zero" in note for note in result.notes)


def test_the_other_policies(game, solve):
    ev = {"driving_kwh": [0, 30, 0, 0, 0]}
    result = solve(game([10, 20, 30, 40, 10], 1000, ev, market={"other_demand_mwh": 0.01}))
    slots, metrics = result.tables["slots"], result.metrics
    assert (1000 * slots["uncontrolled_ev_load_mwh"]).tolist() == approx([0, 0, 20, 10, 0])
    assert (1000 * slots["price_taking_ev_load_mwh"]).tolist() == approx([15, 0, 0, 0, 15])
    assert metrics["uncontrolled_mean_price"] == approx(50)
    assert metrics["uncontrolled_peak_to_average"] == approx(30 / 16)
    assert metrics["uncontrolled_total_cost"] == approx(1.5 + 1.4)


def test_uncontrolled_evs_charge_ahead_only_as_far_as_they_must(game, solve):
    ev = {"driving_kwh": [0, 0, 25, 0]}
    slots = solve(game([10, 20, 30, 40], 1000, ev)).tables["slots"]
    assert (1000 * slots["uncontrolled_ev_load_mwh"]).tolist() == approx([0, 5, 0, 20])


def test_a_common_price_error_is_planned_on_but_not_paid(game, solve):
    # The believed 9 + 2x = 18 + 2(10 - x).
    belief = {"name": "low", "price_error": [-0.1, 0, 0]}
    result = solve(game([10, 18, 50], 1000, TRIP, beliefs=[belief]))
    assert result.tables["beliefs"]["price"].tolist() == approx([17.25, 20.75, 50])
    assert result.metrics["low_mean_price"] == approx((7.25 * 17.25 + 2.75 * 20.75) / 10)
    assert result.metrics["mean_price"] == approx(18.2)

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import evgames
from evgames.aggregative import anarchy, central
from evgames.aggregative.fast import price_search as fast
from evgames.aggregative.fast.dual_function import DualPoint
from evgames.aggregative.fast.passes import Terms
from evgames.aggregative.fast.response import respond
from evgames.aggregative.solve import market_and_fleet, play_central, play_fast
from evgames.core.errors import InputError, NoEquilibriumError
from evgames.core.options import Options

DUCK = (30 + 45 * np.cos(np.arange(24) * np.pi / 12)).round().tolist()


def test_it_matches_the_pyomo_model_on_generated_evs(game):
    market, fleet = market_and_fleet(game(DUCK, 20, fleet={"size": 120, "charging": "home"}))
    by_solver, ours = (play(market, fleet, Options()) for play in (play_central, play_fast))
    assert ours.schedule_kwh == approx(by_solver.schedule_kwh, abs=1e-4)


@pytest.mark.parametrize("price", [DUCK, 30, 0, -5], ids=["duck", "flat", "zero", "negative"])
def test_auto_takes_it_for_large_fleets_whatever_the_prices(game, price):
    result = evgames.solve(game(price, 0.6, fleet={"size": 10_000}))
    assert (result.algorithm, result.solver) == ("fast", "built-in")
    assert result.certificate.max_gain < 1e-10
    assert result.certificate.certified
    assert result.metrics["price_of_anarchy_kind"] == "upper bound"


def test_the_jacobian_is_exact(game):
    market, fleet = market_and_fleet(game(DUCK, 3000, fleet={"size": 50}))
    price = market.baseline_price + np.linspace(0.1, 0.7, 24)

    def totals(price):
        return respond(Terms.of(price[None], market.slope_per_kwh), fleet, with_slopes=True)

    here = DualPoint(market, price, 1.0, totals(price), np.ones(24))
    moved = np.array([totals(price + 1e-6 * unit).load_kwh for unit in np.eye(24)])
    assert here.totals.drops.any()
    assert here.totals.swaps.any()
    assert (here.totals.load_kwh - moved) / 1e-6 == approx(here.response, abs=1e-4)


def test_the_answer_does_not_depend_on_the_threads(denmark, monkeypatch):
    market, fleet = market_and_fleet(denmark(8000))
    schedules = []
    for threads in (1, 3):
        monkeypatch.setattr(fast.Fleet, "threads", threads)
        schedules.append(play_fast(market, fleet, Options()).schedule_kwh)
    assert np.array_equal(*schedules)


def test_bounds_from_a_sample_still_hold(denmark, monkeypatch):
    market, fleet = market_and_fleet(denmark(100))
    load_kwh = fleet.load_kwh(play_fast(market, fleet, Options()).schedule_kwh)
    monkeypatch.setattr(anarchy, "_SAMPLE_CELLS", 30 * 24)
    bound = anarchy.bounded_optima(market, fleet, load_kwh, Options())
    exact = anarchy.solved_optima(market, fleet, Options())
    assert 0.97 * exact.bill < bound.bill < exact.bill
    assert 0.99 * exact.social_cost < bound.social_cost < exact.social_cost


def test_it_says_when_it_does_not_converge(denmark, monkeypatch):
    monkeypatch.setattr(fast, "MOST_PASSES", 1)
    with pytest.raises(NoEquilibriumError, match="did not converge") as raised:
        evgames.solve(denmark(500))
    assert raised.value.status == "not_converged"
    assert raised.value.metrics["price_error"] > 0


def test_it_keeps_the_time_limit(denmark):
    with pytest.raises(NoEquilibriumError, match="time limit"):
        play_fast(*market_and_fleet(denmark(500)), Options(deadline=0))


@pytest.mark.parametrize("request_", [{"solver": "piqp"}, {"solver_options": {"max_iter": 3}}])
def test_it_takes_no_solver(denmark, request_):
    with pytest.raises(InputError, match=r"use.* central"):
        evgames.solve(denmark(5), algorithm="fast", **request_)


def test_auto_turns_to_it_when_a_solver_is_too_rough(small_fleet, monkeypatch):
    exact = central.equilibrium

    def rough(*arguments):
        optimum = exact(*arguments)
        return replace(optimum, schedule_kwh=optimum.schedule_kwh * 1.001)

    monkeypatch.setattr(central, "equilibrium", rough)
    result = evgames.solve(small_fleet.scenario)
    assert (result.algorithm, result.status) == ("fast", "certified")
    assert "missed the tolerance" in result.notes[-1]
    assert evgames.solve(small_fleet.scenario, algorithm="central").status == "not_certified"


def test_giant_players_beside_large_groups_get_the_passes_that_they_need(game, monkeypatch):
    slots, evs = np.arange(48), []
    for count, capacity_kwh, power_kw, soc, trip_kwh, trips in (
        (161_554, 57, 22, 0.52, 8.1, [0, 1, 28, 29]),
        (147_656, 90, 11, 0.63, 4.0, [*range(24, 32), *range(36, 43)]),
        (261_356, 63, 3.7, 0.32, 13.0, [28, 29]),
        (1, 10.8e6, 2.9e6, 0.89, 1.8e6, [17, 18, 45]),
        (1, 9.4e6, 3e6, 0.79, 0.7e6, [*range(1, 8), 40, 41]),
    ):
        away = np.isin(slots, trips)
        ev = {"count": count, "capacity_kwh": capacity_kwh, "power_kw": power_kw, "soc_max": 0.9}
        evs.append(ev | {"soc_initial": soc, "driving_kwh": trip_kwh * away, "available": 1 - away})
    dear = np.isin(slots, [0, 1, 2, 3, 5, 6, 10, 13, 15, 16, 18, 25, 33, 38, 39, 44, 45])
    scenario = game(30 + 15 * dear, 0.03, *evs, step_minutes=30)
    monkeypatch.setattr(fast, "MOST_PASSES", 50)  # how long such a zigzag lasts is up to chance
    assert evgames.solve(scenario, algorithm="fast").certificate.certified
    monkeypatch.setattr(fast, "_MOST_PATIENCE", 1)
    with pytest.raises(NoEquilibriumError, match="did not converge"):
        evgames.solve(scenario, algorithm="fast")

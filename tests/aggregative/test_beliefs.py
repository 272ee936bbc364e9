import numpy as np
import pytest
from pytest import approx

import evgames
from evgames.aggregative.beliefs import play
from evgames.aggregative.model import controller_model
from evgames.aggregative.population.fleets import fleet_of
from evgames.aggregative.solve import market_and_fleet
from evgames.core.options import Options
from evgames.solvers.gateway import solve_model
from evgames.solvers.values import values


def with_belief(scenario, **keys):
    return evgames.load(scenario, overrides={"beliefs": [{"name": "belief", **keys}]})


def outcome(scenario):
    return play(scenario, scenario.beliefs[0], *market_and_fleet(scenario), Options())


@pytest.mark.parametrize(
    "keys", [{}, {"daily_km": 36}, {"price_error_spread": 1e-12, "forecasts": 3}]
)
def test_true_beliefs_give_the_equilibrium(denmark, keys):
    tables = evgames.solve(with_belief(denmark(400), **keys)).tables
    assert tables["beliefs"]["price"].tolist() == approx(tables["slots"]["price"].tolist())


def test_the_answer_to_believed_prices_is_near_each_controllers_own_qp(denmark):
    scenario = with_belief(denmark(20), daily_km=46, earlier_minutes=60)
    market, fleet = market_and_fleet(scenario)
    believed, rows = fleet_of(scenario, scenario.beliefs[0]), np.arange(20)
    load_kwh = np.zeros(24)
    for row in rows.tolist():
        model = controller_model(market, fleet, row, believed.take(rows[rows != row]))
        solve_model(model)
        load_kwh += values(model.own.charge_kwh, model.own.vehicles, model.own.slots)[0]
    # The two differ by one EV's effect on the believed prices.
    assert outcome(scenario).use.load_kwh == approx(load_kwh, abs=load_kwh.max() / 20)


def test_a_deviant_distribution_drives_further_and_earlier(denmark):
    scenario = with_belief(denmark(2000), daily_km=46, earlier_minutes=60)
    believed, (actual, _) = outcome(scenario).believed_driving_kwh, fleet_of(scenario).driving_kwh()
    assert believed.sum() / actual.sum() == approx(46 / 36, rel=5e-3)
    assert believed[:7].sum() / believed.sum() > 2 * actual[:7].sum() / actual.sum()


def test_identical_evs_hold_different_forecasts(small_fleet):
    def error(forecasts):
        scenario = with_belief(small_fleet.scenario, price_error_spread=0.1, forecasts=forecasts)
        load_kwh = outcome(scenario).use.load_kwh
        assert load_kwh.sum() == approx(1000 * small_fleet.metrics["ev_energy_mwh"])
        return np.linalg.norm(load_kwh - 1000 * small_fleet.tables["slots"]["ev_load_mwh"])

    assert 0 < error(40) < error(1) / 2

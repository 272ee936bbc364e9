import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import evgames
from evgames.anxiety import depths
from evgames.anxiety.central import build_vehicle
from evgames.core.decisions import schedule_table
from evgames.core.errors import InputError
from evgames.solvers.gateway import solve_model


def certify(scenario, kwh):
    names = [f"ev{number + 1}" for number in range(len(kwh))]
    return evgames.certify(scenario, {"schedule": schedule_table(names, np.array(kwh, float))})


def failed(certificate):
    return {c.description for c in certificate.checks if c.worst > certificate.tolerance}


def test_a_nudged_equilibrium_fails(three_evs, schedule):
    kwh = schedule(three_evs).copy()
    assert certify(three_evs.scenario, kwh).certified
    kwh[2, [9, 30]] += -0.01, 0.01
    certificate = certify(three_evs.scenario, kwh)
    assert not certificate.certified
    assert certificate.worst_player == "ev3"


def test_a_nash_equilibrium_that_is_not_variational_fails(station):
    # The first EV has taken the cheap slot, so the second cannot do better alone.
    scenario = station([0.1, 0.2], 5, {"energy_kwh": 5}, {"energy_kwh": 5})
    assert certify(scenario, [[2.5, 2.5], [2.5, 2.5]]).certified
    assert failed(certify(scenario, [[5, 0], [0, 5]])) == {
        "each EV's best plan at the congestion prices"
    }


@pytest.mark.parametrize(
    ("kwh", "fault"),
    [
        ([[5, 0, 0], [5, 0, 0]], "load is within the station's capacity"),
        ([[3, 2, 0], [3, 1, 0]], "demand, or its fair share, is met"),
        ([[3, 3, 0], [3, 2, 0]], "no EV draws more than its demand"),
        ([[3, 2, 0], [3, 1, 1]], "charging is within stay and charger power"),
        ([[3, 3, -1], [3, 2, 0]], "charging is within stay and charger power"),
    ],
)
def test_each_broken_limit_is_named(station, kwh, fault):
    scenario = station(
        [0.1, 0.2, 0.3], 6, {"energy_kwh": 5}, {"energy_kwh": 5, "departure": "2:00"}
    )
    assert fault in failed(certify(scenario, kwh))


def test_an_unfair_shortfall_fails(station):
    scenario = station([0.1], 6, {"energy_kwh": 6}, {"energy_kwh": 6})
    assert failed(certify(scenario, [[4], [2]])) == {"demand, or its fair share, is met"}


def test_the_gain_is_that_of_the_evs_own_pyomo_model(three_evs, schedule):
    kwh = schedule(three_evs).copy()
    kwh[2, [9, 30]] += -0.2, 0.2
    model = build_vehicle(three_evs, "ev3")
    best = solve_model(model).objective
    for (_, slot), charge in model.charge_kwh.items():
        assert charge.value == approx(schedule(three_evs)[2, slot], abs=1e-6)
        charge.value = kwh[2, slot]
    gain = 1 - best / pyo.value(model.own_disutility)
    assert certify(three_evs.scenario, kwh).checks[0].offenders[0] == ("ev3", approx(gain))


@pytest.mark.parametrize(("most_kwh", "is_certified"), [(5, True), (0.1, False)])
def test_a_changed_model_is_judged_by_the_unchanged_game(three_evs, most_kwh, is_certified):
    model = evgames.build(three_evs.scenario)
    model.quiet = pyo.Constraint(expr=sum(model.charge_kwh[:, 9]) <= most_kwh)
    result = evgames.solve(three_evs.scenario, model)
    assert result.certificate.certified == is_certified
    assert result.tables["schedule"]["slot_9"].sum() <= most_kwh + 1e-9


def test_a_model_of_another_scenario_is_refused(three_evs):
    with pytest.raises(InputError, match="not this scenario's"):
        evgames.solve(three_evs.scenario, evgames.build(evgames.load("anxiety", "limits")))


def test_a_small_ev_among_large_ones_is_judged_at_its_own_size(station):
    depot = {"energy_kwh": 5e6, "power_kw": 1e7, "price_sensitivity": 1e-9}
    scenario = station([0.1, 0.2], 1e8, depot, depot, {"energy_kwh": 5})
    assert certify(scenario, [[5e6, 0], [5e6, 0], [5, 0]]).certified
    certificate = certify(scenario, [[5e6, 0], [5e6, 0], [4.999, 0.001]])
    assert (certificate.certified, certificate.worst_player) == (False, "ev3")


@pytest.mark.parametrize("shares_kwh", [[4.0, 2.0], [2.0, 2.0]])
def test_faulty_shares_cannot_vouch_for_themselves(station, monkeypatch, shares_kwh):
    monkeypatch.setattr(depths, "with_fair_shares", lambda s: s.with_energy(np.array(shares_kwh)))
    scenario = station([0.1], 6, {"energy_kwh": 6}, {"energy_kwh": 6})
    result = evgames.solve(scenario, algorithm="fast")
    assert failed(result.certificate) == {"demand, or its fair share, is met"}

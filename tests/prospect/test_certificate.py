"""The certificate fails whatever is not subgame perfect, and says who would deviate."""

import numpy as np
import pyomo.environ as pyo
import pytest

import evgames
from evgames.prospect.subgames import batches as subgames
from evgames.prospect.subgames.active_set import solve_subgames


def failed(certificate):
    return [check.description for check in certificate.checks if check.worst > 1e-6]


def test_decisions_certify_again_in_any_row_order(solved, mixed):
    for result in (solved, mixed):
        tables = {name: result.tables[name][::-1] for name in ("starts", "schedule")}
        assert evgames.certify(result.scenario, tables).certified


def test_a_nudged_schedule_fails_and_names_who_gains(solved):
    schedule = solved.tables["schedule"].copy()
    schedule.loc[0, ["slot_2", "slot_3"]] += [-0.3, 0.3]
    certificate = evgames.certify(solved, {"schedule": schedule})
    assert "no better schedule in the subgame played" in failed(certificate)
    assert certificate.worst_player == "east"
    assert certificate.max_violation < 1e-9


def test_an_equilibrium_of_the_wrong_subgame_fails_on_the_start(car_parks, solved):
    table = solved.tables["subgames"].set_index(["start_east", "start_west", "start_yard"])
    scenario = car_parks({"export_starts": [0, 0, 1]})
    result = evgames.solve(scenario, evgames.build(scenario))
    own = table["cost_east"].xs((0, 1), level=[1, 2])
    assert failed(result.certificate) == ["no better start, under its own weighting"]
    gains = dict(result.certificate.checks[3].offenders)
    assert gains["east"] == pytest.approx(1 - own.min() / own[0])
    assert "no equilibrium" in result.finding


@pytest.mark.parametrize(
    "row", [[0, 0, 0, 0, 0], [0, 0, 0, 0, 8], [-1, 0, 3, 3, 3], [2, 2, 2, 2, 2]]
)
def test_a_schedule_that_breaks_a_limit_fails(solved, row):
    schedule = solved.tables["schedule"].copy()
    schedule.iloc[1, 1:] = row
    certificate = evgames.certify(solved, {"schedule": schedule})
    assert "needs, limits and starts are kept" in failed(certificate)


def test_charging_before_the_start_fails(solved):
    assert solved.tables["aggregators"]["start_slot"][0] == 2
    schedule = solved.tables["schedule"].copy()
    schedule.loc[0, ["slot_0", "slot_2"]] += [0.3, -0.3]
    certificate = evgames.certify(solved, {"schedule": schedule})
    assert "needs, limits and starts are kept" in failed(certificate)


@pytest.mark.parametrize("change", [{"probability": 0.0}, {"probability": 0.9}, {"slot": 4}])
def test_invalid_probabilities_fail(solved, change):
    certificate = evgames.certify(solved, {"starts": solved.tables["starts"].assign(**change)})
    assert "start probabilities are valid" in failed(certificate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "eats"}, "row 1: no aggregator is 'eats': did you mean east"),
        ({"slot": 0.5}, "row 1: slot must be a whole number from 0 to 4"),
        ({"probability": np.nan}, "row 1: probability is not a finite number"),
    ],
)
def test_unreadable_starts_are_refused(solved, change, message):
    with pytest.raises(evgames.InputError, match=message):
        evgames.certify(solved, {"starts": solved.tables["starts"].assign(**change)})


def test_a_mixed_equilibrium_holds_only_under_its_own_alphas(mixed):
    other = evgames.load(mixed.scenario, overrides={"aggregators.south.alpha": 1})
    certificate = evgames.certify(other, mixed)
    assert failed(certificate) == ["no better start, under its own weighting"]
    assert certificate.worst_player == "south"


def test_a_mixed_equilibrium_needs_its_expected_schedule(mixed):
    schedule = mixed.tables["schedule"].copy()
    schedule.loc[1, ["slot_1", "slot_3"]] += [-0.1, 0.1]
    certificate = evgames.certify(mixed, {"schedule": schedule})
    assert failed(certificate) == ["schedule is the mean of the subgames played"]


def test_a_faulty_fast_path_cannot_vouch_for_itself(solved, monkeypatch):
    def slightly_off(*arguments):
        schedules, steps = solve_subgames(*arguments)
        schedules[:, 0, 2:4] += [-0.1, 0.1]
        return schedules, steps

    monkeypatch.setattr(subgames, "solve_subgames", slightly_off)
    assert "no better schedule in any subgame compared" in failed(evgames.certify(solved))


def test_a_changed_model_is_certified_against_the_unchanged_game(solved, mixed):
    for result in (solved, mixed):
        load = result.tables["slots"]["charging_kwh"][3]
        for most, is_equilibrium in ((1000, True), (0.5 * load, False)):
            model = evgames.build(result.scenario)
            model.feeder = pyo.Constraint(expr=model.total[3] <= most)
            changed = evgames.solve(result.scenario, model)
            assert changed.certificate.certified == is_equilibrium
            assert changed.solved_model() is model


def test_one_car_beside_millions_is_judged_at_its_own_size(car_parks):
    fleet = [{"count": 2_000_000, "energy_kwh": 10, "power_kw": 3.7}]
    overrides = {"aggregators.east.vehicles": fleet, "aggregators.east.deviation_weight": 1e-6}
    result = evgames.solve(car_parks({**overrides, "tariff.slope": 1e-7}))
    assert result.certificate.certified
    schedule = result.tables["schedule"].copy()
    schedule.iloc[1, 1:] = [0, 0, 1.4, 3.3, 3.3]
    certificate = evgames.certify(result, {"schedule": schedule})
    assert (certificate.certified, certificate.worst_player) == (False, "west")

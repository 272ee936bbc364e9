"""What holds for every scenario."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgames

seeds = st.integers(0, 2**32)


def schedule_of(result):
    return result.tables["schedule"].set_index("name").sort_index().to_numpy()


@given(seeds)
def test_results_are_certified_and_reordering_only_reorders(random_game, seed):
    data = random_game(seed)
    result = evgames.solve(evgames.load(data))
    data["aggregators"].reverse()
    reordered = evgames.solve(evgames.load(data))
    assert result.certificate.certified and reordered.certificate.certified
    assert reordered.tables["schedule"]["name"].tolist() == [a["name"] for a in data["aggregators"]]
    assert schedule_of(reordered) == pytest.approx(schedule_of(result), abs=1e-7)
    assert reordered.metrics == pytest.approx(result.metrics, abs=1e-6, nan_ok=True)


@given(seeds, st.sampled_from([(1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3)]))
def test_units_change_no_schedule(random_game, seed, factors):
    (money, energy), data = factors, random_game(seed)
    scaled = copy.deepcopy(data)
    scaled["base_load_kwh"] = energy * np.array(data["base_load_kwh"])
    scaled["tariff"]["slope"] = money / energy**2 * np.array(data["tariff"]["slope"])
    scaled["tariff"]["offset"] = money / energy * np.array(data["tariff"]["offset"])
    for row in scaled["aggregators"]:
        row["deviation_weight"] = money / energy**2 * np.array(row["deviation_weight"])
        for vehicle in row["vehicles"]:
            vehicle["energy_kwh"] *= energy
            vehicle["power_kw"] *= energy
    result, rescaled = evgames.solve(evgames.load(data)), evgames.solve(evgames.load(scaled))
    assert rescaled.certificate.certified
    assert schedule_of(rescaled) / energy == pytest.approx(schedule_of(result), abs=1e-7)
    assert rescaled.metrics["pure_equilibria"] == result.metrics["pure_equilibria"]


@pytest.mark.parametrize("solver", ["highs", "ipopt", "scip", "piqp"])
def test_every_solver_gives_the_same_table(car_parks, solved, solver):
    result = evgames.solve(car_parks(), solver=solver)
    assert (result.solver, result.algorithm, result.notes) == (solver, "central", solved.notes)
    assert result.certificate.certified
    table = solved.tables["subgames"].to_numpy()
    assert result.tables["subgames"].to_numpy() == pytest.approx(table, rel=1e-7)
    assert schedule_of(result) == pytest.approx(schedule_of(solved), abs=1e-6)


def test_iterated_best_response_reaches_the_same_point(car_parks, solved):
    result = evgames.solve(car_parks(), algorithm="best-response")
    assert result.certificate.certified
    assert schedule_of(result) == pytest.approx(schedule_of(solved), abs=1e-6)
    assert "max_solver_subgames" in result.notes[-1]


def test_draws_follow_the_seed_and_the_name_but_not_the_order(car_parks):
    vehicles = [{"count": 2, "energy_max_kwh": 9, "power_kw": 3}]
    drawn = {"aggregators.*.vehicles": vehicles, "aggregators.*.deviation_weight_max": 20}
    scenario = car_parks(drawn)
    reordered = evgames.load(scenario, overrides={"aggregators": list(scenario.aggregators)[::-1]})
    first, second, reseeded = map(
        evgames.solve, (scenario, reordered, car_parks({**drawn, "seed": 1}))
    )
    assert schedule_of(second) == pytest.approx(schedule_of(first))
    assert schedule_of(reseeded) != pytest.approx(schedule_of(first))

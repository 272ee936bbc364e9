"""Weighting, pure and mixed equilibria, and the learning rule, against plain loops."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evgames
from evgames.core.options import Options
from evgames.prospect.market import Market
from evgames.prospect.scenario import Learning
from evgames.prospect.starts import mixed as mixed_search
from evgames.prospect.starts.learning import learn
from evgames.prospect.starts.payoffs import Table
from evgames.prospect.starts.pure import pure_equilibria
from evgames.prospect.starts.selection import solve_first_stage
from evgames.prospect.starts.weighting import prelec

seeds = st.integers(0, 2**32)


def game_with(costs, alphas):
    """A scenario, and a second stage that gives `costs[profile][player]`."""
    slots = max(costs.shape[:-1])
    aggregators = [
        {
            "alpha": alpha,
            "deviation_weight": 1,
            "vehicles": [{"energy_kwh": slots - starts + 1, "power_kw": 1}],
        }
        for starts, alpha in zip(costs.shape[:-1], alphas, strict=True)
    ]
    data = {"slots": slots, "base_load_kwh": 1, "tariff": {"slope": 1}, "aggregators": aggregators}
    scenario = evgames.load({"format": 1, "model": "prospect", **data})
    second_stage = SimpleNamespace(
        market=Market.of(scenario), options=Options(), costs=lambda rows: costs[tuple(rows.T)]
    )
    return scenario, second_stage


def weight(probability, alpha):
    return math.exp(-((-math.log(probability)) ** alpha)) if probability else 0.0


def perceived(costs, mix, player, alpha):
    """Equation (16) for each of the player's starts."""
    by_start = np.zeros(costs.shape[player])
    for profile in np.ndindex(costs.shape[:-1]):
        others = [weight(mix[j][start], alpha) for j, start in enumerate(profile) if j != player]
        by_start[profile[player]] += costs[profile][player] * math.prod(others)
    return by_start


def test_prelec_keeps_certainty_and_crosses_at_one_over_e():
    assert prelec(np.array([0.0, 1.0]), 0.3).tolist() == [0, 1]
    assert prelec(np.array([1 / math.e, 1 - 1 / math.e]), 0.3)[0] == pytest.approx(1 / math.e)
    assert prelec(np.array([0.1, 0.9]), 1.0) == pytest.approx([0.1, 0.9])
    assert prelec(np.array([0.1, 0.9]), 0.5) == pytest.approx([0.219275, 0.722822], abs=1e-6)
    assert prelec(np.array([1e-20, 1.0]), 0.1)[1] == pytest.approx(math.exp(-0.01))


@given(seeds)
def test_pure_equilibria_are_all_listed_ties_included(seed):
    costs = np.random.default_rng(seed).integers(1, 4, (3, 2, 4, 3)).astype(float)
    stable = [
        list(profile)
        for profile in np.ndindex(3, 2, 4)
        if all(
            costs[profile][i] <= costs[(*profile[:i], other, *profile[i + 1 :])][i]
            for i in range(3)
            for other in range(costs.shape[i])
        )
    ]
    assert pure_equilibria(Table(game_with(costs, [1, 1, 1])[1])).tolist() == stable


def test_subgames_are_listed_with_the_last_start_fastest(solved):
    starts = solved.tables["subgames"][["start_east", "start_west", "start_yard"]]
    assert list(starts.itertuples(index=False)) == list(itertools.product(*map(range, (3, 3, 2))))


def test_best_and_worst_can_each_be_returned():
    overrides = {"learning.iterations": 0}
    best, worst = (
        evgames.solve(
            evgames.load("prospect", "morning-peak", overrides={**overrides, "select": s})
        )
        for s in ("best", "worst")
    )
    totals = best.tables["pure_equilibria"]["total_cost"]
    assert best.certificate.certified and worst.certificate.certified
    assert best.metrics["total_cost"] == pytest.approx(totals.iloc[0], rel=1e-12)
    assert worst.metrics["total_cost"] == pytest.approx(totals.iloc[-1], rel=1e-12)
    assert best.metrics["best_total_cost"] < best.metrics["worst_total_cost"]


def test_pure_equilibria_are_the_same_for_every_alpha(car_parks, solved):
    distorted = evgames.solve(car_parks({"alpha": 0.1, "aggregators.west.alpha": 0.6}))
    assert distorted.tables["aggregators"]["alpha"].tolist() == [0.1, 0.6, 0.1]
    assert distorted.certificate.certified
    assert distorted.tables["pure_equilibria"].equals(solved.tables["pure_equilibria"])


def test_best_responses_on_demand_find_a_listed_equilibrium(car_parks, solved):
    result = evgames.solve(car_parks({"max_subgames": 17}))
    listed = solved.tables["pure_equilibria"].filter(like="start_").to_numpy().tolist()
    assert result.certificate.certified
    assert result.tables["aggregators"]["start_slot"].tolist() in listed
    assert result.metrics["subgames_solved"] < result.metrics["subgames"] == 18
    assert not result.metrics["pure_equilibria_complete"]
    assert "not complete" in result.notes[0]


def test_matching_pennies_with_uneven_stakes():
    costs = np.array([[[1.0, 2], [4, 1]], [[2, 1], [1, 2]]])
    first = solve_first_stage(*game_with(costs, [1, 1]))
    assert first.mix == pytest.approx(np.array([[0.5, 0.5], [0.75, 0.25]]))
    assert len(first.pure) == 0


@pytest.mark.parametrize("shape", [(3, 3), (2, 3, 2)])
def test_mixed_equilibria_hold_under_each_players_own_weighting(shape):
    random, alphas, found = np.random.default_rng(5), [0.9, 0.5, 0.7][: len(shape)], 0
    while found < 4:
        costs = random.uniform(1, 2, (*shape, len(shape)))
        first = solve_first_stage(*game_with(costs, alphas))
        found += len(first.pure) == 0
        for player, alpha in enumerate(alphas):
            by_start = perceived(costs, first.mix, player, alpha)
            played = by_start[first.mix[player, : shape[player]] > 1e-6]
            assert played == pytest.approx(by_start.min(), rel=1e-6)


def test_a_game_without_a_pure_equilibrium_gets_a_certified_mixed_one(mixed):
    assert mixed.certificate.certified
    assert (mixed.metrics["pure_equilibria"], mixed.metrics["subgames_played"]) == (0, 4)
    on_demand = evgames.solve(evgames.load(mixed.scenario, overrides={"max_subgames": 1}))
    probabilities = mixed.tables["starts"]["probability"].tolist()
    assert on_demand.tables["starts"]["probability"].tolist() == pytest.approx(probabilities)


def test_a_failed_search_exits_3_with_its_epsilon(cli, monkeypatch):
    monkeypatch.setattr(mixed_search, "_MOST_SUPPORTS", 0)
    run = cli("--model", "prospect", "--case", "no-pure-equilibrium")
    assert run.exit_code == 3
    assert "No pure equilibrium exists" in run.err and "ε = 0.0" in run.err


@given(seeds)
def test_learning_follows_equations_18_and_19(seed):
    random, shape = np.random.default_rng(seed), (4, 1, 3, 3)
    costs, studies = random.uniform(1, 2, (*shape, 4)), random.uniform(0.1, 1, (2, 4))
    table = Table(game_with(costs, [1] * 4)[1])
    learned = learn(table, studies, Learning(inertia=0.6, iterations=12), Options())
    for alphas, ours in zip(studies, learned, strict=True):
        before = mix = [np.full(starts, 1 / starts) for starts in shape]
        for k in range(12):
            best = [perceived(costs, before, i, alphas[i]).argmin() for i in range(4)]
            targets = [np.eye(starts)[start] for starts, start in zip(shape, best, strict=True)]
            before = mix
            mix = [a + 0.6 / (k + 1) * (z - a) for a, z in zip(mix, targets, strict=True)]
        for own, expected in zip(ours, mix, strict=True):
            assert own[: len(expected)] == pytest.approx(expected)


def test_epsilon_is_weighted_but_reported_costs_are_not(mixed):
    costs = mixed.tables["subgames"][["cost_north", "cost_south"]].to_numpy().reshape(4, 4, 2)
    mix = mixed.tables["starts"]["learned_probability"].to_numpy().reshape(2, 4)
    gains = []
    for player, alpha in enumerate([0.7, 0.4]):
        by_start = perceived(costs, mix, player, alpha)
        gains.append(mix[player] @ by_start - by_start.min())
    assert mixed.metrics["learned_epsilon"] == pytest.approx(max(gains))
    true_costs = np.einsum("a,b,abi->i", *mix, costs)
    assert mixed.tables["aggregators"]["learned_cost"].tolist() == pytest.approx(true_costs)
    slots = mixed.tables["slots"]
    assert (slots["learned_load_kwh"] - slots["base_load_kwh"]).sum() == pytest.approx(11 + 20)


def test_a_wide_tolerance_accepts_the_closest_profile_as_approximate(mixed, monkeypatch):
    monkeypatch.setattr(mixed_search, "_MOST_SUPPORTS", 0)
    result = evgames.solve(evgames.load(mixed.scenario, overrides={"tolerance": 0.01}))
    assert 1e-6 < result.certificate.max_gain < 0.01
    assert result.finding.startswith("In an approximate equilibrium")

"""Two parks against enumeration of each subgame's cases, which shares no code with the game."""

import random
from itertools import combinations, product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import evgames

SLOTS = 3


def random_parks(seed):
    """One car beside millions, in two units of money, at negative and tied prices."""
    draw = random.Random(seed)
    money, counts = draw.choice([1, 100]), [draw.choice([1, 2_000_000]) for _ in range(2)]
    parks = [
        {
            "name": name,
            "deviation_weight": money * draw.choice([0.1, 1, 10]) / count,
            "vehicles": [{"count": count, "energy_kwh": draw.randint(5, 20), "power_kw": 22}],
        }
        for name, count in zip("ab", counts, strict=True)
    ]
    return {
        "format": 1,
        "model": "prospect",
        "alpha": draw.choice([0.1, 0.7]),
        "base_load_kwh": [max(counts) * draw.choice([15, 15, 40]) for _ in range(SLOTS)],
        "tariff": {
            "slope": money * 0.2 / max(counts),
            "offset": [money * draw.choice([-12, 0, 0]) for _ in range(SLOTS)],
        },
        "learning": {"iterations": 0},
        "aggregators": parks,
    }


def cases(start):
    """The slots in which a park draws, and those in which it lags behind an even pace."""

    def subsets(slots):
        return [part for size in range(len(slots) + 1) for part in combinations(slots, size)]

    return product(subsets(range(start, SLOTS))[1:], subsets(range(start, SLOTS - 1)))


def subgame_costs(keys, starts):
    """Of the solutions of each case's first-order conditions, the one that breaks them least."""
    slope, parks = keys["tariff"]["slope"], keys["aggregators"]
    idle_price = slope * np.array(keys["base_load_kwh"]) + keys["tariff"]["offset"]
    need = np.array([p["vehicles"][0]["count"] * p["vehicles"][0]["energy_kwh"] for p in parks])
    g, eye = np.array([p["deviation_weight"] for p in parks]), np.eye(SLOTS)
    lag = np.triu(np.ones((SLOTS, SLOTS))) / np.arange(SLOTS, 0, -1)[:, None] - eye
    has_started = np.arange(SLOTS) >= np.array(starts)[:, None]

    # The unknowns are each park's shares of its need, and its marginal cost.
    systems = []
    for both in product(*map(cases, starts)):
        system = np.zeros((2, SLOTS + 1, 2, SLOTS + 1))
        goal = np.zeros((2, SLOTS + 1))
        for i, (drawing, lagging) in enumerate(both):
            behind = lag[list(lagging)]
            system[i, :-1, i, :-1] = 2 * need[i] * (slope * eye + g[i] * behind.T @ behind)
            system[i, :-1, 1 - i, :-1] = slope * need[1 - i] * eye
            system[i, :-1, i, -1], system[i, -1, i, :-1], goal[i] = -1, 1, [*-idle_price, 1]
            for t in set(range(SLOTS)) - set(drawing):
                system[i, t], system[i, t, i, t], goal[i, t] = 0, 1, 0
        systems.append((system.reshape(goal.size, -1), goal.reshape(-1, 1)))
    share = np.linalg.solve(*map(np.array, zip(*systems, strict=True)))
    share = share.reshape(-1, 2, SLOTS + 1)[..., :-1]
    kwh = share[share.min(axis=(1, 2)) > -1e-12] * need[:, None]

    price = idle_price + slope * kwh.sum(axis=1, keepdims=True)
    short = np.maximum(kwh @ lag.T, 0) * has_started
    marginal = price + slope * kwh + 2 * g[:, None] * short @ lag
    cheapest = np.where(has_started, marginal, np.inf).min(axis=2, keepdims=True)
    regret = ((marginal - cheapest) * kwh / need[:, None]).sum(axis=(1, 2))
    return (price * kwh + g[:, None] * short**2).sum(axis=2)[regret.argmin()]


@given(st.integers(0, 2**32))
def test_the_table_and_the_starts_are_those_of_enumeration(worst_regret, seed):
    keys = random_parks(seed)
    result = evgames.solve(evgames.load(keys))
    assert result.certificate.certified
    costs = np.array([subgame_costs(keys, starts) for starts in np.ndindex(SLOTS, SLOTS)])
    size = np.abs(costs).max(axis=0)
    table = result.tables["subgames"][["cost_a", "cost_b"]].to_numpy()
    assert table / size == approx(costs / size, abs=1e-6)
    logs = result.tables["starts"]["log_probability"].fillna(-np.inf).to_numpy().reshape(2, -1)
    assert worst_regret(costs.reshape(SLOTS, SLOTS, 2), logs, [keys["alpha"]] * 2) < 1e-6

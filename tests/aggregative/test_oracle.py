"""Both algorithms against an oracle in exact fractions, which shares no code with them.

The oracle minimises the potential by Lemke's pivoting, so neither rounding nor a mix of counts
can mislead it.
"""

import random
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evgames

SLOTS = 3
SEEDS = range(12)


def draw(seed):
    """Prices, slopes and EVs in hourly slots. The first EV is one player, the second many."""
    pick = random.Random(seed).choice
    money, crowd = pick([1, 100]), pick([2, 3_000_000, 3_000_000])
    price = [money * pick([-20, -20, 10, 30, 30]) for _ in range(SLOTS)]
    # The lone EV's own effect on the price must outweigh rounding, even beside the crowd's.
    slope = [money * pick([1, 2, 5]) * (Fraction(1, 1000) if crowd > 2 else 500) for _ in price]
    vehicles = [
        {
            "count": count,
            "capacity_kwh": 40,
            "power_kw": 8,
            "soc_initial": Fraction(1, 2),
            "soc_min": Fraction(pick([2, 4]), 10),
            "soc_max": Fraction(pick([6, 9]), 10),
            "efficiency": pick([1, Fraction(9, 10)]),
            "discharge_kw": pick([4, 8]),
            "discharge_efficiency": pick([1, Fraction(4, 5)]),
            "wear_per_mwh": money * pick([0, 0, 5]),
            "driving_kwh": [0, pick([0, 3]), pick([1, 2])],
            "available": [1, pick([0, Fraction(1, 2)]), 1],
        }
        for count in (1, crowd)
    ]
    return price, slope, vehicles


def scenario_of(game, price, slope, vehicles):
    def plain(value):
        return value if isinstance(value, int) else np.array(value, dtype=float).tolist()

    listed = ({key: plain(value) for key, value in ev.items()} for ev in vehicles)
    return game(plain(price), plain(slope), *listed)


def own_rows(ev):
    """Rows a·z ≤ b on z = (purchases, sales) ≥ 0."""
    unit = np.eye(SLOTS, dtype=int).astype(object) * Fraction(1)
    gained = np.hstack([unit * ev["efficiency"], -unit / ev["discharge_efficiency"]]).cumsum(axis=0)
    driven = np.cumsum(np.array(ev["driving_kwh"], dtype=object))
    low, high = (ev["capacity_kwh"] * (ev[k] - ev["soc_initial"]) for k in ("soc_min", "soc_max"))
    time_used = np.hstack([unit / ev["power_kw"], unit / ev["discharge_kw"]])
    return (
        np.vstack([gained, -gained, -gained[-1:], time_used]),
        np.array([*(high + driven), *(-low - driven), -driven[-1], *ev["available"]]),
    )


def minimise(curvature, cost, rows, bounds):
    """The z ≥ 0 with rows·z ≤ bounds and the least cost·z + z·curvature·z / 2."""
    size = len(cost) + len(bounds)
    unit = np.eye(size, dtype=int).astype(object)
    matrix = np.block([[curvature, rows.T], [-rows, 0 * rows @ rows.T]])
    table = np.column_stack([[*cost, *bounds], unit, -matrix, -unit.sum(axis=1)]) * Fraction(1)
    artificial = entering = 2 * size
    basis = list(range(size))
    row = min(basis, key=lambda r: list(table[r, : size + 1]))
    assert table[row, 0] < 0  # every EV drives, so z = 0 is no answer
    while True:
        table[row] /= table[row, entering + 1]
        used = np.flatnonzero(table[row])
        for other in set(np.flatnonzero(table[:, entering + 1])) - {row}:
            table[other, used] -= table[other, entering + 1] * table[row, used]
        basis[row], leaving = entering, basis[row]
        if leaving == artificial:
            value = dict(zip(basis, table[:, 0], strict=True))
            return np.array([value.get(size + k, 0) for k in range(len(cost))], dtype=object)
        entering = (leaving + size) % (2 * size)
        column = table[:, entering + 1]
        # Whole rows are compared, so that ties cannot make the pivots cycle.
        row = min(np.flatnonzero(column > 0), key=lambda r: list(table[r, : size + 1] / column[r]))


def exact_plans(price, slope, vehicles):
    """Net kWh, EVs × slots, at the least of the potential."""
    evs, unit = np.eye(len(vehicles), dtype=int), np.eye(SLOTS, dtype=int)
    net = np.hstack([unit, -unit]).astype(object)
    count = np.array([ev["count"] for ev in vehicles], dtype=object)
    per_kwh = np.diag([Fraction(beta, 1000) for beta in slope])
    curvature = np.kron(np.outer(count, count) + np.diag(count), net.T @ per_kwh @ net)
    cost = [
        ev["count"] * per_mwh
        for ev in vehicles
        for per_mwh in (*price, *(ev["wear_per_mwh"] - alpha for alpha in price))
    ]
    rows, bounds = zip(*map(own_rows, vehicles), strict=True)
    rows = np.vstack([np.kron(evs[v].astype(object), own) for v, own in enumerate(rows)])
    z = minimise(curvature, cost, rows, np.concatenate(bounds))
    return (z.reshape(len(vehicles), -1) @ net.T).astype(float)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_algorithms_find_the_exact_equilibrium(game, plans, seed):
    scenario, exact = scenario_of(game, *draw(seed)), exact_plans(*draw(seed))
    fast = evgames.solve(scenario, algorithm="fast")
    assert fast.certificate.certified
    assert plans(fast) == approx(exact, abs=1e-5)
    if seed % 3 == 0:
        central = evgames.solve(scenario, algorithm="central")
        assert central.certificate.certified
        assert plans(central)[1] == approx(exact[1], abs=1e-4)


@pytest.mark.parametrize("seed", [0, 2, 3])  # at 1 the crowd drives all prices to zero
def test_a_worse_plan_of_the_smallest_player_is_refused(game, seed):
    price, slope, vehicles = draw(seed)
    scenario, exact = scenario_of(game, price, slope, vehicles), exact_plans(price, slope, vehicles)

    def certify(kwh):
        schedule = {"name": scenario.vehicles.names}
        schedule |= {f"slot_{t}": kwh[:, t] for t in range(SLOTS)}
        return evgames.certify(scenario, {"schedule": pd.DataFrame(schedule)})

    assert certify(exact).certified
    # Its plan for the opposite prices is feasible, and so is a step toward it.
    load_mwh = np.array([ev["count"] for ev in vehicles]) @ exact / 1000
    paid = [
        round(alpha + beta * mwh) for alpha, beta, mwh in zip(price, slope, load_mwh, strict=True)
    ]
    opposite = exact_plans([-per_mwh for per_mwh in paid], slope, vehicles[:1])[0]
    exact[0] += (opposite - exact[0]) / 20
    certificate = certify(exact)
    assert not certificate.certified
    assert certificate.max_violation <= certificate.tolerance
    assert certificate.worst_player == scenario.vehicles.names[0]

"""Small stations against an oracle that shares no code with the game.

Fair shares come from enumerating the sets of EVs, in exact fractions. A schedule with those
energies is the variational equilibrium just if no cycle of moves lowers the sum of the costs.
"""

import random
from fractions import Fraction
from itertools import combinations, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import evgames


def random_station(seed, depot_cars):
    """Cars beside depots of many, in two units of money, at negative and tied prices."""
    draw = random.Random(seed)
    slots, money, evs = draw.randint(2, 4), draw.choice([1, 100]), []
    for number in range(draw.randint(2, 4)):
        begin, end = sorted(draw.sample(range(slots + 1), 2))
        cars = draw.choice([1, 1, depot_cars])
        evs.append(
            {
                "name": f"ev{number}",
                "arrival": f"0{begin}:00",
                "departure": f"0{end}:00",
                "power_kw": 10 * cars,
                "energy_kwh": cars * (end - begin) * draw.randint(1, 11),
                "anxiety_depth": draw.choice([0, 0.2, 0.7]),
                "price_sensitivity": money * 0.001 / cars,
            }
        )
    fleet_kw = sum(ev["power_kw"] for ev in evs)
    station = {
        "price": [money * draw.choice([-0.05, 0, 0.15, 0.15, 0.3]) for _ in range(slots)],
        "capacity_kw": [draw.choice([7, fleet_kw // 5, fleet_kw // 2]) for _ in range(slots)],
    }
    return {"format": 1, "model": "anxiety", "station": station, "vehicles": evs}


def stay(ev):
    return range(int(ev["arrival"][:2]), int(ev["departure"][:2]))


def fair_energies(evs, capacity_kw):
    """The set with the least share left to it is served first, and so on."""

    def most_kwh(group):
        wanted = (sum(evs[i]["power_kw"] for i in group if t in stay(evs[i])) for t in range(4))
        return sum(map(min, capacity_kw, wanted))

    served = {}
    while waiting := [i for i in range(len(evs)) if i not in served]:
        share, group = min(
            (
                Fraction(
                    most_kwh([*group, *served]) - most_kwh(served),
                    sum(evs[i]["energy_kwh"] for i in group),
                ),
                group,
            )
            for size in range(len(waiting))
            for group in combinations(waiting, size + 1)
        )
        served |= {i: min(share, 1) * evs[i]["energy_kwh"] for i in group}
    return [float(served[i]) for i in range(len(evs))]


def cheapest_cycle(evs, station, kwh):
    """Per kWh moved. Energy goes from slot to slot within an EV, or into a slot with room."""
    slots, cost = range(len(station["price"])), {}
    for ev, own in zip(evs, kwh, strict=True):
        hours, noise = stay(ev), 1e-5 * ev["power_kw"]
        marginal = {
            t: (1 - ev["anxiety_depth"] * (1 - (t - hours[0]) / len(hours)))
            * (ev["price_sensitivity"] * own[t] + station["price"][t])
            for t in hours
        }
        for out, into in permutations(hours, 2):
            if own[out] > noise and own[into] < ev["power_kw"] - noise:
                cost[out, into] = min(cost.get((out, into), 1e9), marginal[into] - marginal[out])
    for into, out in permutations(slots, 2):
        # Room counts from a millionth of one car's charger, which is the game's tolerance.
        if kwh[:, into].sum() < station["capacity_kw"][into] * (1 - 1e-8) - 1e-5:
            cost[into, out] = min(cost.get((into, out), 0), 0)
    return min(
        sum(cost.get(move, 1e9) for move in zip(cycle, cycle[1:] + cycle[:1], strict=True))
        for size in slots[1:]
        for cycle in permutations(slots, size + 1)
    )


@pytest.mark.parametrize(
    ("algorithm", "depot_cars"), [("central", 1000), ("fast", 10**6), ("consensus", 100)]
)
@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 2**32))
def test_the_answer_is_fair_and_no_cycle_of_moves_pays(schedule, algorithm, depot_cars, seed):
    keys = random_station(seed, depot_cars) | {"consensus": {"max_rounds": 5000}}
    evs, station = keys["vehicles"], keys["station"]
    result = evgames.solve(evgames.load(keys), algorithm=algorithm)
    assert result.certificate.certified
    assert evgames.certify(result) == result.certificate
    kwh = schedule(result)
    for ev, own, due_kwh in zip(evs, kwh, fair_energies(evs, station["capacity_kw"]), strict=True):
        assert own.sum() == approx(due_kwh, abs=1e-6 * ev["energy_kwh"])
    assert (kwh.sum(axis=0) <= [kw * (1 + 1e-9) for kw in station["capacity_kw"]]).all()
    money = evs[0]["price_sensitivity"] * evs[0]["power_kw"] / 0.01
    assert cheapest_cycle(evs, station, kwh) >= -1e-6 * money


def test_the_default_run_gives_a_car_its_share_beside_a_depot_of_a_million(station, schedule):
    car = {"energy_kwh": 5.25, "power_kw": 3.5, "departure": "03:00"}
    depot = {"energy_kwh": 7e6, "power_kw": 7e6, "departure": "02:00"}
    late = {"energy_kwh": 3.62, "power_kw": 7, "arrival": "02:00", "departure": "03:00"}
    scenario = station([15, 15, 15, 30], [0, 5, 0, 5], car, depot, late, price_sensitivity=0.1)
    result = evgames.solve(scenario)
    assert result.certificate.certified
    assert schedule(result)[0].sum() == approx(5 * 5.25 / (7e6 + 5.25), abs=5e-6)

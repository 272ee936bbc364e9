import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import evgames
from evgames.aggregative.anarchy import bounded_optima, solved_optima
from evgames.aggregative.certify import certify_schedule
from evgames.aggregative.solve import market_and_fleet, play_central, play_fast
from evgames.core.options import Options

seeds = st.integers(0, 2**32)


def schedule(scenario, play=play_fast, solver="auto"):
    return play(*market_and_fleet(scenario), Options(solver=solver)).schedule_kwh


@given(seed=seeds)
def test_both_algorithms_give_one_certified_answer(game, random_game, plans, seed):
    price, slope, vehicles = random_game(seed)
    scenario = game(price, slope, *vehicles)
    central, fast = (evgames.solve(scenario, algorithm=name) for name in ("central", "fast"))
    assert central.certificate.certified
    assert fast.certificate.certified
    assert plans(fast) == approx(plans(central), abs=1e-4)


@given(seed=seeds, solver=st.sampled_from(["highs", "ipopt"]))
def test_other_solvers_agree(game, random_game, seed, solver):
    price, slope, vehicles = random_game(seed)
    scenario = game(price, slope, *vehicles)
    assert schedule(scenario, play_central, solver) == approx(schedule(scenario), abs=1e-4)


@given(seed=seeds)
def test_reordering_evs_only_reorders_the_schedule(game, random_game, seed):
    price, slope, vehicles = random_game(seed)
    backwards = schedule(game(price, slope, *vehicles[::-1]))
    assert backwards[::-1] == approx(schedule(game(price, slope, *vehicles)), abs=1e-7)


@given(
    seed=seeds,
    money=st.sampled_from([1e-3, 1, 1e3]),
    energy=st.sampled_from([1e-3, 1, 1e3]),
    play=st.sampled_from([play_fast, play_central]),
)
def test_units_change_no_schedule(game, random_game, seed, money, energy, play):
    price, slope, vehicles = random_game(seed)
    keys = ("capacity_kwh", "power_kw", "driving_kwh")
    resized = [ev | {key: np.multiply(ev[key], energy).tolist() for key in keys} for ev in vehicles]
    scenario = game(np.multiply(price, money), np.multiply(slope, money / energy), *resized)
    scaled = schedule(scenario, play)
    assert scaled / energy == approx(schedule(game(price, slope, *vehicles)), abs=1e-4)
    assert certify_schedule(scenario, *market_and_fleet(scenario), scaled, Options()).certified


@given(seed=seeds)
def test_the_planners_bounds_hold_and_are_tight(game, random_game, seed):
    price, slope, vehicles = random_game(seed)
    market, fleet = market_and_fleet(game(price, slope, *vehicles))
    exact = solved_optima(market, fleet, Options())
    bound = bounded_optima(market, fleet, np.zeros(fleet.slots), Options())
    for least, proven in ((exact.social_cost, bound.social_cost), (exact.bill, bound.bill)):
        size = abs(least) + fleet.vehicles
        assert -1e-8 * size <= least - proven <= 1e-5 * size


@given(seed=seeds, count=st.sampled_from([1, 10**3, 10**5]), flat=st.booleans())
def test_the_fast_path_takes_crowds_and_slots_without_slope(game, random_game, seed, count, flat):
    price, slope, vehicles = random_game(seed)
    slope = np.divide(slope, count) * (np.arange(len(slope)) % 2 if flat else 1)
    scenario = game(price, slope, *({**ev, "count": ev["count"] * count} for ev in vehicles))
    market, fleet = market_and_fleet(scenario)
    assert certify_schedule(scenario, market, fleet, schedule(scenario), Options()).certified


@given(seed=seeds)
def test_duals_meet_the_papers_conditions(game, random_game, seed):
    price, slope, vehicles = random_game(seed)
    market, fleet = market_and_fleet(game(price, slope, *vehicles))
    play, envelope = play_central(market, fleet, Options()), fleet.envelope()
    x, duals = play.schedule_kwh, play.tables["duals"].iloc[:, 2:].to_numpy()
    lower, upper, balance, power, floor = duals.T.reshape(5, *x.shape)
    later = np.cumsum((upper - lower)[:, ::-1], axis=1)[:, ::-1]
    marginal = market.price(fleet.load_kwh(x)) + market.slope_per_kwh * x
    stationarity = marginal + fleet.efficiency[:, None] * (later - balance) + power - floor
    bought = x.cumsum(axis=1)
    assert duals.min() >= 0
    assert stationarity == approx(0, abs=1e-3)
    assert floor * x == approx(0, abs=1e-3)
    assert power * (envelope.max_kwh - x) == approx(0, abs=1e-3)
    assert upper * (envelope.most_kwh - bought) == approx(0, abs=1e-3)
    assert (lower + balance * (np.arange(fleet.slots) == fleet.slots - 1)) * (
        bought - envelope.least_kwh
    ) == approx(0, abs=1e-3)

import numpy as np
import pytest
from pytest import approx

import evgames
from evgames.anxiety.consensus.neighbours import OPERATOR, Network
from evgames.anxiety.consensus.rounds import solve_by_consensus
from evgames.anxiety.scenario import Consensus
from evgames.core.errors import InputError, NoEquilibriumError
from evgames.core.options import Options

PATH = [["a", "b"], ["b", "c"], ["c", "d"]]
DRIVERS = [
    {
        "name": name,
        "energy_kwh": 9.137 + shift,
        "power_kw": 6.213 + shift,
        "anxiety_depth": 0.1171 + shift / 10,
        "efficiency": 0.9013 + shift / 100,
        "price_sensitivity": 0.00113 + shift / 1000,
    }
    for name, shift in zip("abcd", (0, 1.01, 2.03, 3.07), strict=True)
]


@pytest.fixture(scope="module")
def crowded(station):
    def scenario(graph, drivers=DRIVERS, **keys):
        return station([0.2, 0.1, 0.15, 0.12], 14, *drivers, consensus={"graph": graph, **keys})

    return scenario


def overheard(scenario):
    messages = []
    return solve_by_consensus(scenario, Options(), messages.append), messages


@pytest.mark.parametrize("graph", ["ring", "star", "complete", PATH])
def test_every_graph_reaches_the_central_equilibrium(crowded, schedule, graph):
    agreed, central = (evgames.solve(crowded(graph), algorithm=a) for a in ("consensus", "central"))
    assert central.metrics["congested_slots"] > 0
    assert schedule(agreed) == approx(schedule(central), abs=1e-5)
    assert agreed.certificate.certified
    assert agreed.metrics["rounds"] == len(agreed.tables["rounds"])
    assert agreed.metrics["overload_residual_kw"] < 1e-6


def test_the_search_finds_the_central_depths(three_evs, schedule):
    agreed = evgames.solve(three_evs.scenario, algorithm="consensus")
    depths = [result.tables["vehicles"]["anxiety_depth"].tolist() for result in (agreed, three_evs)]
    assert depths[0] == depths[1]
    assert schedule(agreed) == approx(schedule(three_evs), abs=1e-6)


def test_messages_are_counted_and_pass_only_between_neighbours(crowded):
    agreement, messages = overheard(crowded(PATH))
    assert agreement.metrics["messages"] == len(messages)
    talkers = {(m.sender, m.receiver) for m in messages if OPERATOR not in (m.sender, m.receiver)}
    assert talkers == {(a, b) for link in PATH for a, b in (link, link[::-1])}
    reports = [m for m in messages if m.sender is not OPERATOR and m.receiver is OPERATOR]
    assert {len(report.content) for report in reports} == {1, 3}  # never a plan, which has 4 slots


def test_no_private_parameter_is_in_a_message(crowded):
    numbers = np.concatenate([m.content.ravel() for m in overheard(crowded("ring"))[1]])
    private = [value for driver in DRIVERS for value in list(driver.values())[1:]]
    private += [driver["energy_kwh"] / driver["efficiency"] for driver in DRIVERS]
    assert not np.isclose(np.abs(numbers)[:, None], private, rtol=1e-9, atol=0).any()


def test_drivers_who_would_charge_alike_cannot_be_told_apart(crowded):
    plain = {"name": "a", "energy_kwh": 8, "behaviour": "none"}
    lossy = {"name": "a", "capacity_kwh": 16, "soc_initial": 0.5, "soc_target": 0.75}
    lossy |= {"efficiency": 0.5, "behaviour": "high", "anxiety_depth": 0}
    first, second = (overheard(crowded("ring", [a, *DRIVERS[1:]]))[1] for a in (plain, lossy))
    assert all((x.content == y.content).all() for x, y in zip(first, second, strict=True))


@pytest.mark.parametrize(
    ("graph", "reason"),
    [
        ([["a", "b"], ["c", "d"]], "disconnected, as no path leads from a to c, d"),
        ([], "disconnected"),
        ([*PATH, ["a", "e"]], "names no EV 'e'"),
        ([*PATH, ["a", "a"]], "links a to itself"),
    ],
)
def test_a_bad_graph_is_refused(crowded, graph, reason):
    with pytest.raises(InputError, match=reason):
        evgames.solve(crowded(graph), algorithm="consensus")


def test_too_few_rounds_give_no_answer(crowded):
    with pytest.raises(NoEquilibriumError, match=r"within 3 rounds: raise consensus\.max_rounds"):
        evgames.solve(crowded("ring", max_rounds=3), algorithm="consensus")


@pytest.mark.parametrize("graph", ["ring", "star", "complete", "tree"])
def test_averaging_keeps_the_mean_and_removes_disagreement(graph):
    names, random = [str(number) for number in range(150)], np.random.default_rng(0)
    tree = [(names[node], names[random.integers(node)]) for node in range(1, len(names))]
    network = Network(names, Consensus(graph=tree if graph == "tree" else graph))
    before = random.normal(size=(len(names), 1))
    after = network.average(before)
    assert after.mean() == approx(before.mean(), abs=1e-12)
    assert after.std() <= 0.02 * before.std()


def test_prices_in_cents_make_costs_almost_linear_and_are_still_agreed_on():
    price = [10.0] * 28 + [20.0] * 16 + [15.0] * 20 + [30.0] * 20 + [10.0] * 12
    keys = {"format": 1, "model": "anxiety", "seed": 1, "step_minutes": 15, "fleet": {"size": 12}}
    keys |= {"station": {"price": price, "capacity_kw": 20}, "consensus": {"max_rounds": 5000}}
    assert evgames.solve(evgames.load(keys), algorithm="consensus").certificate.certified


@pytest.mark.parametrize("price", [[0.2, -0.1, 0.15, 0.15], [0, 0, 0, 0]])
def test_the_unit_of_money_changes_no_round(station, price):
    def rounds(money):
        evs = [{"energy_kwh": 9 + ev, "anxiety_depth": ev / 4} for ev in range(4)]
        keys = {"price_sensitivity": 0.001 * money}
        scenario = station([money * p for p in price], [5, 14, 14, 20], *evs, **keys)
        return solve_by_consensus(scenario, Options()).rounds["overload_residual_kw"].tolist()

    assert rounds(128) == approx(rounds(1), abs=1e-9)  # a power of 2 changes no rounding either


def test_prices_that_are_almost_zero_do_not_stall_the_rounds(station, schedule):
    evs = [{"energy_kwh": 12, "power_kw": 11}, {"energy_kwh": 15, "power_kw": 11}]
    evs[1]["departure"] = "02:00"
    scenario = station([0, 1e-12, 0], 10, *evs, consensus={"max_rounds": 2000})
    result = evgames.solve(scenario, algorithm="consensus")
    assert result.certificate.certified
    assert schedule(result).ravel() == approx([2.5, 2.5, 7, 7.5, 7.5, 0], abs=1e-5)

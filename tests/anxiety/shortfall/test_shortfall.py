import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

import evgames
from evgames.anxiety.drivers import Drivers
from evgames.anxiety.shortfall.fair_shares import with_fair_shares
from evgames.anxiety.stage import Stage
from evgames.anxiety.supply import Supply
from evgames.core.errors import NoEquilibriumError

# Two share the first hour's 6 kWh. The third has the second hour to itself.
CROWD = (
    {"name": "small", "energy_kwh": 4, "departure": "01:00"},
    {"name": "large", "energy_kwh": 8, "departure": "01:00"},
    {"name": "patient", "energy_kwh": 5},
)


@pytest.mark.parametrize("algorithm", ["central", "fast", "consensus", "receding"])
def test_those_behind_one_bottleneck_get_equal_shares(station, algorithm):
    result = evgames.solve(station([0.1, 0.9], 6, *CROWD), algorithm=algorithm)
    assert result.tables["vehicles"]["missed_kwh"].tolist() == approx([2, 4, 0])
    assert result.metrics["vehicles_short"] == 2
    assert any("Short of energy: small, large." in note for note in result.notes)
    assert result.certificate.certified


def test_a_slow_charger_leaves_its_share_to_the_others(station):
    result = evgames.solve(station([0.1], 6, {"energy_kwh": 10, "power_kw": 1}, {"energy_kwh": 10}))
    assert result.tables["vehicles"]["delivered_kwh"].tolist() == approx([1, 5])


@pytest.mark.parametrize("algorithm", ["central", "consensus", "receding"])
def test_refusal_names_the_evs_and_the_slots(station, algorithm):
    with pytest.raises(NoEquilibriumError) as refusal:
        evgames.solve(station([0.1, 0.9], 6, *CROWD, shortfall="refuse"), algorithm=algorithm)
    assert refusal.value.status == "infeasible"
    assert str(refusal.value).startswith(
        "6 kWh cannot be delivered to small, large, as the capacity binds from 00:00 to 01:00 "
        "(slot 0):"
    )


def test_refusal_tells_a_short_stay_from_a_full_station(station):
    with pytest.raises(NoEquilibriumError, match="as the stay is too short for the charger of ev1"):
        evgames.solve(station([0.1], 50, {"energy_kwh": 11}, shortfall="refuse"))


def test_refusal_exits_3_and_only_if_someone_is_short(cli):
    flags = ("--model", "anxiety", "--set", "shortfall=refuse", "--set")
    assert cli(*flags, "station.capacity_kw=8").exit_code == 0
    run = cli(*flags, "station.capacity_kw=5")
    assert run.exit_code == 3
    assert "ev1, ev2, ev3" in run.err


@given(st.integers(0, 2**32))
def test_shares_are_max_min_fair_and_deliver_the_most(random_keys, seed):
    """Against linear programs: nobody can get more without taking from someone no better off."""
    scenario = evgames.load(random_keys(seed))
    stage = Stage.offline(Drivers.of(scenario), Supply.of(scenario))
    granted = with_fair_shares(stage).energy_kwh
    of_ev = (stage.owner == np.arange(len(granted))[:, None]).astype(float)
    of_slot = stage.slot == np.arange(stage.slots)[:, None]

    def most(objective, at_least):
        rows = np.vstack([of_slot, of_ev, -of_ev])
        limits = np.concatenate([stage.capacity_kwh, stage.demand_kwh, 1e-9 - at_least])
        return -linprog(-objective, rows, limits, bounds=[(0, u) for u in stage.most_kwh]).fun

    assert most(of_ev.sum(axis=0), granted) == approx(granted.sum(), abs=1e-6)
    share = granted / stage.demand_kwh
    for ev, own in enumerate(of_ev):
        protected = np.where(share <= share[ev] + 1e-9, granted, 0)
        assert most(own, protected) == approx(granted[ev], abs=1e-6)

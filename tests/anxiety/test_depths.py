"""The depth search where a limit cannot be met."""

import pytest
from pytest import approx

import evgames

VAN = {"energy_kwh": 10, "power_kw": 11, "behaviour": "mid", "anxious_limit_kwh": 2}


@pytest.mark.parametrize("algorithm", ["central", "fast", "consensus", "receding"])
def test_at_negative_prices_a_driver_stays_calm(station, algorithm):
    scenario = station([-0.02] * 4, 22, VAN, depth_step=0.1)
    result = evgames.solve(scenario, algorithm=algorithm)
    assert result.certificate.certified
    van = result.tables["vehicles"].iloc[0]
    assert (van["anxiety_depth"], van["anxious_energy_kwh"]) == approx((0, 2.5))
    assert "at a negative price it makes early charging less attractive" in result.notes[0]


@pytest.mark.parametrize("seed", range(12))
def test_nobody_over_its_limit_would_be_better_off_at_depth_0(random_keys, seed):
    keys = random_keys(seed) | {"depth_step": 0.25}
    keys["station"]["price"] = [price - 0.17 for price in keys["station"]["price"]]
    searching = [ev | {"anxiety_depth": None, "anxious_limit_kwh": 0.1} for ev in keys["vehicles"]]

    def played(vehicles):
        scenario = evgames.load(keys | {"vehicles": vehicles})
        return evgames.solve(scenario, algorithm="fast").tables["vehicles"]

    found = played(searching)
    for ev in found.query("not anxious_limit_met and anxiety_depth > 0").index:
        depths = found["anxiety_depth"].where(found.index != ev, 0)
        given = [v | {"anxiety_depth": d} for v, d in zip(keys["vehicles"], depths, strict=True)]
        assert found["anxious_energy_kwh"][ev] <= played(given)["anxious_energy_kwh"][ev] + 1e-4


@pytest.mark.parametrize(
    ("power_kw", "capacity_kw", "reason"),
    [(2.6, 22, "the charger cannot deliver enough"), (11, 2.6, "the station is full")],
)
def test_the_note_says_why(station, power_kw, capacity_kw, reason):
    scenario = station([0.1] * 4, capacity_kw, VAN | {"power_kw": power_kw}, depth_step=0.5)
    assert reason in evgames.solve(scenario).notes[0]

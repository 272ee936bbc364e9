import pytest
from pytest import approx

import evgames
from evgames import InputError

LOG = """id,start,end,energy (kWh)
a,2024-03-04 18:00,2024-03-05 07:00,20
b,2024-03-05 09:30,2024-03-05 12:00,9
c,2024-03-05 20:00,2024-03-06 06:00,55
"""
PRICES = [40.0] * 26 + [-10.0, 20.0] + [40.0] * 44


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG, encoding="utf-8")
    return {"file": str(tmp_path / "log.csv"), "day": "2024-03-04", "default_power_kw": 11}


@pytest.mark.parametrize("algorithm", ["central", "fast"])
def test_each_stay_gets_its_energy_and_overnight_stays_are_whole(game, plans, log, algorithm):
    result = evgames.solve(game(PRICES, 0.1, vehicles=log), algorithm=algorithm)
    schedule = plans(result)
    assert result.certificate.certified
    assert schedule.sum(axis=1) == approx([20, 9, 55])
    assert schedule[0, 26:28] == approx([11, 9])
    assert not schedule[1, :33].any() and not schedule[1, 36:].any()
    assert result.tables["slots"]["uncontrolled_ev_load_mwh"][18:21].tolist() == approx(
        [0.011, 0.009, 0]
    )


def test_a_log_is_resampled_to_any_size(game, log):
    fleet = {"sessions": log, "size": 3001, "efficiency": 0.9}
    result = evgames.solve(game(PRICES, 0.1, fleet=fleet))
    assert result.certificate.certified
    counts = result.tables["vehicles"]["energy_kwh"].round(6).value_counts()
    assert (sorted(counts.index), sorted(counts)) == ([9, 20, 55], [1000, 1000, 1001])


def test_a_stay_with_a_battery_can_sell_and_still_leaves_with_its_energy(game, plans):
    stay = {"arrival": "00:00", "departure": "03:00", "energy_kwh": 5, "power_kw": 10}
    stay |= {"capacity_kwh": 60, "discharge_kw": 10}
    assert plans(evgames.solve(game([90, 10, 20, 0], 0.1, vehicles=[stay])))[0] == approx(
        [-10, 10, 5, 0]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"energy_kwh": 31}, "needs 31 kWh, but can draw 30"),
        ({"capacity_kwh": 4}, "more than its battery has room for"),
        ({"driving_kwh": 1}, "cannot stand beside a stay"),
        ({"departure": None}, "is required for a stay"),
    ],
)
def test_a_stay_that_cannot_be_served_is_refused(game, keys, message):
    stay = {"arrival": "00:00", "departure": "03:00", "energy_kwh": 5, "power_kw": 10}
    with pytest.raises(InputError, match=message):
        evgames.solve(game(30, 0.1, vehicles=[stay | keys]))


@pytest.mark.parametrize(("departure", "kwh"), [("03:20", 12), ("02:20", 3)])
def test_a_stay_may_need_its_chargers_full_power(game, departure, kwh):
    stay = {"arrival": "02:00", "departure": departure, "energy_kwh": kwh, "power_kw": 9}
    assert evgames.solve(game([30] * 4, 1, vehicles=[stay])).certificate.certified

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import evgames
from evgames.anxiety.supply import Supply


@pytest.fixture(scope="module")
def feeder(station):
    return lambda slots, **keys: station([0.1] * slots, None, {"energy_kwh": 1}, station=keys)


def test_capacity_follows_equation_2(feeder):
    scenario = feeder(
        3, feeder_kw=20, safety_factor=0.5, pv_kw=[0, 8, 0], building_load_kw=[4, 4, 30]
    )
    result = evgames.solve(scenario)
    assert result.tables["slots"]["capacity_kw"].tolist() == approx([8, 12, 0])
    assert any("building alone overloads the feeder in 1 " in note for note in result.notes)


def test_the_battery_levels_the_net_load_while_it_can(feeder):
    battery = {"capacity_kwh": 6, "power_kw": 4, "soc_initial": 0}
    supply = Supply.of(feeder(4, feeder_kw=20, building_load_kw=[0, 0, 10, 10], battery=battery))
    assert supply.parts["battery_kw"].tolist() == approx([-4, -2, 4, 2])
    assert supply.capacity_kw.tolist() == approx([16, 18, 14, 12])


def test_a_battery_with_nothing_to_level_is_noted(feeder):
    result = evgames.solve(feeder(2, feeder_kw=20, battery={"capacity_kwh": 6, "power_kw": 4}))
    assert any("dispatch_kw" in note for note in result.notes)


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=12), st.floats(0.5, 1))
def test_the_battery_respects_its_energy_its_power_and_the_feeder(feeder, asked_kw, efficiency):
    battery = {"capacity_kwh": 10, "power_kw": 8, "efficiency": efficiency, "dispatch_kw": asked_kw}
    supply = Supply.of(feeder(len(asked_kw), feeder_kw=9, building_load_kw=3, battery=battery))
    power_kw = supply.parts["battery_kw"]
    stored_kwh = 5 - np.where(power_kw > 0, power_kw / efficiency, power_kw * efficiency).cumsum()
    assert stored_kwh == approx(10 * supply.parts["battery_soc"], abs=1e-9)
    assert -1e-9 <= stored_kwh.min() <= stored_kwh.max() <= 10 + 1e-9
    assert -6 - 1e-9 <= power_kw.min() <= power_kw.max() <= 8 + 1e-9
    assert (power_kw * asked_kw >= 0).all()

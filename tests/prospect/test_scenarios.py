"""Vehicles, start sets, bundled cases, and input that must be refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

import evgames
from evgames.core.options import Options
from evgames.prospect.market import Market
from evgames.prospect.reproduce import reproduce

CAR = "aggregators.west.vehicles.0."


def with_west(car_parks, *vehicles, **keys):
    changes = {"vehicles": list(vehicles), **keys}
    return car_parks({f"aggregators.west.{key}": value for key, value in changes.items()})


@pytest.mark.parametrize(("energy_kwh", "last"), [(0.1, 4), (3.3, 4), (9.9, 2), (10, 1), (16.5, 0)])
def test_the_slowest_vehicle_sets_the_last_start(car_parks, energy_kwh, last):
    quick, slow = {"energy_kwh": 20, "power_kw": 22}, {"energy_kwh": energy_kwh, "power_kw": 3.3}
    assert Market.of(with_west(car_parks, quick, slow)).starts[1].tolist() == list(range(last + 1))


def test_uncontrolled_vehicles_each_stop_when_full(car_parks):
    at_batteries = np.array([3.7 + 5, 3.7, 2.6, 0, 0])
    assert Market.of(car_parks()).uncontrolled()[0] == pytest.approx(at_batteries / 0.9)


def test_count_equals_repeating_the_row(car_parks):
    car = {"energy_kwh": 5, "power_kw": 3}
    counted = evgames.solve(with_west(car_parks, {**car, "count": 3}))
    repeated = evgames.solve(with_west(car_parks, car, car, car))
    assert counted.metrics == pytest.approx(repeated.metrics)
    assert counted.tables["aggregators"]["vehicles"].tolist() == [2, 3, 1]


def test_a_pooled_plan_that_no_car_can_take_is_reported(car_parks):
    slow, quick = {"energy_kwh": 10, "power_kw": 2}, {"energy_kwh": 1, "power_kw": 20}
    result = evgames.solve(with_west(car_parks, slow, quick, deviation_weight=0))
    plan = result.tables["schedule"].iloc[1, 1:].to_numpy(dtype=float)
    # The slow car needs 2 kWh in every slot, so what the plan draws below that is never delivered.
    missed = np.maximum(2 - plan, 0).sum()
    assert missed > 1
    assert result.tables["aggregators"]["undeliverable_kwh"][1] == pytest.approx(missed, abs=1e-6)
    assert "car by car" in result.notes[0]


def test_stays_bound_the_starts_and_cut_what_cannot_fit(car_parks):
    visit = {"arrival": "9:30", "departure": "11:15", "energy_kwh": 9, "power_kw": 4}
    result = evgames.solve(with_west(car_parks, visit))
    assert result.certificate.certified
    assert result.tables["schedule"].iloc[1, 1:].tolist() == pytest.approx([0, 2, 4, 1, 0])
    assert result.tables["starts"].query("name == 'west'")["time"].tolist() == ["09:00"]
    assert result.metrics["unmet_kwh"] == pytest.approx(2)
    assert "do not fit" in result.notes[0]


def test_a_session_log_gives_an_aggregator_its_vehicles(car_parks, tmp_path):
    log = tmp_path / "sessions.csv"
    log.write_text(
        "connectionTime,disconnectTime,kWhDelivered\n"
        "2024-03-18 08:10,2024-03-18 12:40,9.5\n"
        "2024-03-18 09:45,2024-03-18 11:50,4.25\n"
        "2024-03-19 08:00,2024-03-19 12:00,7\n"
    )
    vehicles = {"file": str(log), "day": "2024-03-18"}
    result = evgames.solve(car_parks({"aggregators.west.vehicles": vehicles}))
    assert result.certificate.certified
    assert result.tables["aggregators"]["energy_kwh"][1] == pytest.approx(13.75)


def test_a_tiny_need_is_certified(car_parks):
    assert evgames.solve(car_parks({f"{CAR}energy_kwh": 1e-8})).certificate.certified


@pytest.mark.parametrize("seed", range(5))
def test_drawn_needs_give_table_2_by_equation_9(seed):
    market = Market.of(evgames.load("prospect", overrides={"seed": seed}))
    assert [fleet.last_start + 1 for fleet in market.fleets] == [5, 7, 10, 8, 11]
    assert set(market.weight.ravel().round(9)) <= set(range(10, 21))


def test_twenty_aggregators():
    result = evgames.solve(evgames.load("prospect", "twenty-car-parks"))
    assert result.certificate.certified
    assert len(result.tables["aggregators"]) == 20
    assert result.metrics["subgames"] == pytest.approx(30_800**4)


def test_reproduction_keeps_what_the_manual_says_of_it():
    ours = {(row.experiment, row.quantity): row.ours for row in reproduce(Options())}
    assert ours["Table II", "subgames"] == 30_800
    assert ours["Expected utility", "peak-to-average reduction (%)"] == pytest.approx(50, abs=2)
    late = [value for (_, quantity), value in ours.items() if quantity.endswith("start late")]
    assert late == [0, 0, 0, 2, 2, 0]
    assert ours["Morning peak, any α", "most change in saving (points)"] < 0.2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({f"{CAR}energy_kwh": 17}, r"west.vehicles.ev1.energy_kwh is more than power_kw delivers"),
        ({f"{CAR}energy_kwh": 0}, "west.vehicles need no energy"),
        ({f"{CAR}energy_kwh": float("nan")}, "energy_kwh must be a finite number"),
        ({f"{CAR}power_kw": 0}, "power_kw must be greater than 0"),
        ({f"{CAR}energy_max_kwh": 20}, "energy_max_kwh replaces energy_kwh"),
        ({f"{CAR}arrival": "07:00"}, "arrival is outside 08:00 to 13:00"),
        ({"aggregators.west.vehicles": [{"power_kw": 3}]}, "energy_kwh is required"),
        ({"aggregators.west.vehicles": []}, "at least one"),
        ({"aggregators.west.deviation_weight": [1, 2]}, "has 2 values"),
        ({"aggregators.west.deviation_weight_max": 1}, "at least deviation_weight"),
        ({"aggregators.west.latest_start": "13:00"}, "latest_start must be from 08:00 to 12:00"),
        ({"aggregators.west.count": 2, "aggregators.yard.name": "west-2"}, "two entries named"),
        ({"aggregators.west.count": 10**12}, "exceed the limit of 100"),
        (
            {"aggregators.west.vehicles": [{"count": 10**9, "energy_max_kwh": 9, "power_kw": 3}]},
            "vehicles × slots",
        ),
        ({"alpha": 0}, "alpha must be greater than 0"),
        ({"aggregators.west.alpha": 1.5}, "alpha must be less than or equal to 1"),
        ({"tariff.slope": 0}, "slope must be greater than 0"),
        ({"export_starts": [0]}, "one slot for each of the 3"),
        ({"export_starts": [0, 0, 2]}, "gives yard slot 2: choose from 0 to 1"),
    ],
)
def test_bad_input_is_named(car_parks, overrides, message):
    with pytest.raises(evgames.InputError, match=message):
        evgames.solve(car_parks(overrides))


def test_requests_that_cannot_be_met(car_parks):
    scenario = car_parks()
    with pytest.raises(evgames.InputError, match="uses no solver"):
        evgames.solve(scenario, algorithm="fast", solver="piqp")
    with pytest.raises(evgames.InputError, match="cannot solve your model"):
        evgames.solve(scenario, evgames.build(scenario), algorithm="best-response")
    with pytest.raises(evgames.InputError, match="not this scenario's"):
        evgames.solve(scenario, pyo.ConcreteModel())
    with pytest.raises(evgames.NoEquilibriumError, match="time limit"):
        evgames.solve(scenario, time_limit_s=1e-9)

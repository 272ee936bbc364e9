"""Bad input, exports, figures and the grid."""

import io

import pytest
from pytest import approx

import evgames
from evgames.anxiety import GAME
from evgames.core.errors import InputError
from evgames.solvers.gateway import solve_model


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ("vehicles.ev2.energy_kwh=5", "vehicles.ev2.soc_target cannot go with energy_kwh"),
        ("vehicles.ev2.soc_target=0.1", "vehicles.ev2.soc_target must not be below soc_initial"),
        ("vehicles.ev2.anxiety_depth=0.2", "anxious_limit_kwh cannot go with anxiety_depth"),
        ("vehicles.ev2.anxiety_depth=26", "vehicles.ev2.anxiety_depth must be less than or equal"),
        ("vehicles.ev2.behaviour=HTAD", "vehicles.ev2.behaviour must be"),
        ("vehicles.ev2.power_kw=0", "vehicles.ev2.power_kw must be greater than 0"),
        (
            "vehicles.ev2.arrival=07:00",
            "vehicles.ev2.arrival is outside the horizon, 08:00 to 14:00",
        ),
        ("vehicles.ev2.departure=08:00", "vehicles.ev2.departure is outside the horizon"),
        ("vehicles.ev2.actual_departure=13:30", "no later than departure"),
        ("vehicles.ev2.name=ev1", "two entries named 'ev1'"),
        ("vehicles.ev2.count=1e12", "exceed the limit"),
        ("vehicles=[]", "at least one entry"),
        ("station.pv_kw=5", "station.capacity_kw cannot go with pv_kw"),
        ("station.capacity_kw=[1,2]", "station.capacity_kw has 2 values"),
        ("station.price=nan", "station.price must be a finite number"),
        ("price_sensitivity=0", "price_sensitivity must be greater than 0"),
        ("fleet={size=2,power_kw=[9,3]}", "fleet.power_kw must be [least, greatest]"),
        ("fleet={size=2,soc_target=[0.5,0.9]}", "fleet.soc_target must not begin below"),
        ("consensus.graph=mesh", "consensus.graph must be"),
        ("grid.network=case33bw", "vehicles.ev1.bus is required with a [grid] section"),
    ],
)
def test_bad_input_gets_one_sentence(cli, setting, reason):
    run = cli("--model", "anxiety", "--set", setting)
    assert run.exit_code == 2
    assert reason in " ".join(run.err.split())


@pytest.mark.parametrize(
    ("capacity_kw", "vehicle", "reason"),
    [
        (None, {"energy_kwh": 1}, "capacity_kw is required, or else feeder_kw"),
        (5, {}, "energy_kwh is required, or else"),
        (5, {"soc_target": 0.8, "capacity_kwh": 9}, "soc_initial is required with soc_target"),
        (5, {"energy_kwh": 6, "capacity_kwh": 10, "soc_initial": 0.5}, "more than capacity_kwh"),
    ],
)
def test_incomplete_input_is_refused(station, capacity_kw, vehicle, reason):
    with pytest.raises(InputError, match=reason):
        station([0.1], capacity_kw, vehicle)


def test_a_generated_name_may_not_repeat_a_given_one(station):
    with pytest.raises(InputError, match="fleet1 has a name"):
        evgames.solve(station([0.1], 5, {"name": "fleet1", "energy_kwh": 1}, fleet={"size": 1}))


@pytest.mark.parametrize("algorithm", ["fast", "consensus"])
def test_a_solver_is_refused_where_none_is_used(three_evs, algorithm):
    with pytest.raises(InputError, match="uses no solver"):
        evgames.solve(three_evs.scenario, algorithm=algorithm, solver="highs")


@pytest.mark.parametrize("ending", [".lp", ".nl", ".mps"])
def test_exports_read_back(station, exported_objective, tmp_path, ending):
    drivers = {"name": "é <b>", "energy_kwh": 7, "anxiety_depth": 0.3}, {"energy_kwh": 9}
    model = evgames.build(station([0.2, 0.1, 0.3], 6, *drivers, price_sensitivity=0.01))
    evgames.export(model, tmp_path / f"game{ending}")
    objective = exported_objective(tmp_path / f"game{ending}")
    assert objective == approx(solve_model(model).objective, rel=1e-5)


def test_figures_have_units_and_take_any_name(station):
    supply = {"feeder_kw": 9, "pv_kw": [0, 3], "battery": {"capacity_kwh": 2, "power_kw": 1}}
    scenario = station([0.1, 0.2], None, {"name": r"$\x$", "energy_kwh": 30}, station=supply)
    figures = GAME.figures(evgames.solve(scenario, algorithm="consensus"))
    assert set(figures) == {"station", "vehicles", "policies", "capacity", "consensus"}
    assert all("(" in axes.get_ylabel() for figure in figures.values() for axes in figure.axes)
    figures["vehicles"].savefig(io.BytesIO(), format="svg")


def test_evs_charge_at_the_stations_bus_unless_they_name_one(station):
    drivers = {"energy_kwh": 4}, {"energy_kwh": 6}, {"energy_kwh": 5, "bus": 3}
    loads = GAME.bus_loads(evgames.solve(station([0.2, 0.1], 30, *drivers, station={"bus": 17})))
    assert loads["equilibrium"].round(6).to_dict("list") == {"17": [0, 10], "3": [0, 5]}
    assert loads["uncontrolled"].round(6).to_dict("list") == {"17": [10, 0], "3": [5, 0]}

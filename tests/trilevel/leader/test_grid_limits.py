"""Each answer is run through a new copy of its network by pandapower alone."""

import pytest

import evgames
from evgames.outputs.overview import result_blocks


@pytest.fixture
def confirmed(fresh_power_flow):
    def run(result):
        assert result.certificate.certified
        loads = zip(result.scenario.stations, result.tables["stations"]["load_mw"], strict=True)
        drawn = [(station.bus, mw, mw * station.q_per_p) for station, mw in loads]
        return fresh_power_flow(result.scenario.grid.network, drawn)

    return run


def test_a_lower_voltage_limit_binds_on_a_meshed_network(default, confirmed):
    assert confirmed(default).res_bus.vm_pu.min() == pytest.approx(0.93, abs=1e-6)


def test_a_line_binds_on_a_radial_network(solve, confirmed):
    net = confirmed(solve({}, "feeder"))
    assert net.res_line.loading_percent.max() == pytest.approx(105, abs=1e-4)
    assert net.res_bus.vm_pu.min() > 0.91


def test_a_transformer_binds(solve, confirmed):
    net = confirmed(solve({"grid.transformer_loading_max_percent": 102.5}, "feeder"))
    assert net.res_trafo.loading_percent.max() == pytest.approx(102.5, abs=1e-4)


def test_a_line_binds_on_a_meshed_network(solve, confirmed):
    overrides = {"grid.vm_min_pu": 0.9, "grid.line_loading_max_percent": 67, "mw_per_unit": 15}
    result = solve({**overrides, "operator.instrument": "surcharge"})
    assert result.metrics["bilevel_loading_max_percent"] > 67
    assert confirmed(result).res_line.loading_percent.max() == pytest.approx(67, abs=1e-4)


def test_an_upper_voltage_limit_calls_for_more_load_and_is_only_local(confirmed):
    # Bus 6 stands at 1.0034 pu without charging, above the generators' 1.0.
    keys = {
        "format": 1,
        "model": "trilevel",
        "mw_per_unit": 4,
        "grid": {"network": "case9", "vm_max_pu": 1.0001},
        "stations": [{"bus": 6, "q_per_p": 0.4}],
        "groups": [{"a1": 10, "a2": 1}],
    }
    result = evgames.solve(evgames.load(keys))
    assert result.metrics["bilevel_vm_max_pu"] > 1.0001
    assert confirmed(result).res_bus.vm_pu.max() == pytest.approx(1.0001, abs=1e-6)
    assert result.certificate.optimum == "local"


def test_the_search_recovers_from_a_start_that_diverges(solve, confirmed):
    result = solve({"mw_per_unit": 100, "operator.instrument": "surcharge"})
    assert result.as_data()["metrics"]["bilevel_vm_min_pu"] is None
    assert confirmed(result).res_bus.vm_pu.min() == pytest.approx(0.93, abs=1e-6)


def test_a_load_that_always_diverges_says_so(solve):
    with pytest.raises(evgames.NoEquilibriumError, match="diverges"):
        solve({"mw_per_unit": 200})


def test_the_networks_own_limits_take_the_place_of_the_scenarios():
    result = evgames.solve(evgames.load("trilevel", overrides={"grid.limits": "network"}))
    assert result.metrics["operator_payout"] == 0  # case9 allows 0.9 pu
    assert set(result.tables["buses"]["limit_min_pu"]) == {0.9}
    titles = [block.title for block in result_blocks(result)]
    assert "Loading (%), under the network's own limits" in titles

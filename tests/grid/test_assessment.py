import numpy as np
import pytest

import evgames
from evgames.outputs.overview import result_blocks, result_figures

PLAYERS = {
    "aggregative": "vehicles",
    "retailer": "customers",
    "anxiety": "vehicles",
    "prospect": "aggregators",
}
AT_BUS_17 = {
    "aggregative": {"vehicles.*.bus": 17},
    "retailer": {"fleet.buses": [17]},
    "anxiety": {"station.bus": 17},
    "prospect": {"aggregators.*.bus": 17},
}


def on_the_feeder(game, **grid):
    keys = {f"grid.{key}": value for key, value in {"network": "case33bw", **grid}.items()}
    return evgames.load(game, overrides={**AT_BUS_17[game], **keys})


@pytest.mark.parametrize("game", AT_BUS_17)
def test_every_games_peak_matches_pandapower(game, fresh_power_flow):
    result = evgames.solve(on_the_feeder(game, load_profile=0.9, q_per_p=0.2, vm_min_pu=0.925))
    players = result.tables[PLAYERS[game]]
    count = players["count"].to_numpy() if "count" in players else np.ones(len(players))
    kwh = count @ result.tables["schedule"].iloc[:, 1:].to_numpy()
    peak_mw = kwh.max() / result.scenario.horizon.step_hours / 1000
    net = fresh_power_flow("case33bw", [(17, peak_mw, 0.2 * peak_mw)], 0.9)

    assert result.metrics["vm_min_pu"] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-7)
    slots = result.tables["grid_slots"].query("policy == 'equilibrium'")
    assert slots["losses_kw"].max() == pytest.approx(1000 * net.res_line.pl_mw.sum(), rel=1e-5)
    violations = result.tables["grid_violations"].query("policy == 'equilibrium'")
    at_peak = violations[violations["slot"] == kwh.argmax()]
    assert len(at_peak) == (net.res_bus.vm_pu < 0.925).sum() > 0
    assert result.metrics["uncontrolled_vm_min_pu"] < 0.925


def test_a_slot_that_diverges_is_reported_as_such():
    profile = np.where(np.arange(24) == 5, 10, 1)
    result = evgames.solve(on_the_feeder("aggregative", load_profile=profile))
    slots = result.tables["grid_slots"].query("policy == 'equilibrium'")
    assert slots["slot"][~slots["converged"]].tolist() == [5]
    assert result.metrics["diverged_slots"] == 1
    assert any("diverges in 1 of 24 slots" in note for note in result.notes)
    assert "Network" in [block.title for block in result_blocks(result)]
    assert {"grid", "network"} <= set(result_figures(result))


@pytest.mark.parametrize("game", AT_BUS_17)
def test_a_missing_or_unknown_bus_is_refused(game):
    with pytest.raises(evgames.InputError, match="bus"):
        evgames.solve(evgames.load(game, overrides={"grid.network": "case33bw"}))
    with pytest.raises(evgames.InputError, match="no bus named '17'"):
        evgames.solve(on_the_feeder(game, network="case9"))

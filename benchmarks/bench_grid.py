"""Grid check and grid-safe equilibrium.

The grid check is the power flow of 96 slots on case33bw, under the equilibrium of `feeder33` in
15-minute slots. Our time includes setting the network up and checking the shortcut against `runpp`.
The peer is a plain loop that sets the loads and calls `pandapower.runpp`, timed after a first call,
so that its Numba path is already compiled. Each is the best of three.

The grid-safe solve is the whole certified `feeder33` command. With 10,000 EVs, each has a tenth of
the battery, charger and driving, so that the feeder carries the same load.
"""

import json

import numpy as np
import pandapower
import pandapower.networks
from harness import best_seconds, markdown_table, run_evgames

import evgames
from evgames.grid.assessment import flow_for
from evgames.registry import find_game


def grid_check() -> str:
    hourly = evgames.load("aggregative", "feeder33")
    profile = np.repeat(hourly.grid.load_profile, 4)
    overrides = {
        "step_minutes": 15,
        "slots": 96,
        "market.baseline_price": np.repeat(hourly.market.baseline_price, 4),
        "grid.load_profile": profile,
        "grid.managed": False,
    }
    scenario = evgames.load(hourly, overrides=overrides)
    load_kw = find_game("aggregative").bus_loads(evgames.solve(scenario))["equilibrium"]
    load_mw, buses = load_kw.to_numpy() / 1000, list(load_kw)
    net = pandapower.networks.case33bw()
    own = net.load.index
    added = pandapower.create_loads(net, [int(bus) for bus in buses], p_mw=0.0)

    def ours() -> np.ndarray:
        return flow_for(scenario).run(load_mw, profile).readings[:, : len(net.bus)]

    def loop() -> np.ndarray:
        voltages = []
        for share, mw in zip(profile, load_mw, strict=True):
            net.load.loc[own, "scaling"] = share
            net.load.loc[added, "p_mw"] = mw
            pandapower.runpp(net)
            voltages.append(net.res_bus["vm_pu"].to_numpy(copy=True))
        return np.array(voltages)

    difference_pu = np.abs(ours() - loop()).max()
    ours_s, loop_s = best_seconds(ours), best_seconds(loop)
    return (
        f"The check takes {ours_s:.3f} s and the loop {loop_s:.2f} s: **{loop_s / ours_s:.0f}× "
        f"faster** (target: 5×). Voltages differ by at most {difference_pu:.0e} pu."
    )


def grid_safe(vehicles: int) -> list[object]:
    fleet = evgames.load("aggregative", "feeder33").fleet
    keys = ("capacity_kwh", "power_kw", "consumption_kwh_per_km")
    settings = {key: getattr(fleet, key) * fleet.size / vehicles for key in keys}
    flags = [f"--set=fleet.{key}={value}" for key, value in {**settings, "size": vehicles}.items()]
    command = run_evgames("--model=aggregative", "--case=feeder33", "--json", *flags)
    assert command.exit_code == 0
    metrics = json.loads(command.stdout)["metrics"]
    voltages = [f"{metrics[key]:.4f}" for key in ("unmanaged_vm_min_pu", "vm_min_pu")]
    return [vehicles, metrics["rounds"], command.seconds, command.peak_gb, *voltages]


def run() -> str:
    headers = ["EVs", "Rounds", "Time (s)", "Memory (GB)", "Unmanaged (pu)", "Managed (pu)"]
    return f"{grid_check()}\n\n{markdown_table(headers, map(grid_safe, (1_000, 10_000)))}"

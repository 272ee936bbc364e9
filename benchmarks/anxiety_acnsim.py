"""ACN-Sim's sorting schedulers on a day of sessions. It runs in acnportal's own environment.

Reads JSON on stdin: `step_minutes`, `limit_kw` and `sessions`, whose times are whole slots.
Writes each scheduler's total power in kW, slot by slot, as JSON on stdout.
"""

import datetime
import json
import sys
from typing import Any

from acnportal import acnsim, algorithms

VOLTS = 1000  # so that an ampere is a kilowatt

SCHEDULERS = {
    "earliest deadline first": algorithms.earliest_deadline_first,
    "least laxity first": algorithms.least_laxity_first,
}


def load_kw(day: dict[str, Any], order: Any) -> list[float]:
    network, arrivals = acnsim.ChargingNetwork(), []
    for session in day["sessions"]:
        name, energy_kwh, power_kw = session["name"], session["energy_kwh"], session["power_kw"]
        network.register_evse(acnsim.EVSE(name, max_rate=power_kw), VOLTS, 0)
        ev = acnsim.EV(
            session["arrival"],
            session["actual_departure"],
            energy_kwh,
            name,
            name,
            acnsim.Battery(energy_kwh, 0, power_kw),
            estimated_departure=session["departure"],
        )
        arrivals.append(acnsim.PluginEvent(ev.arrival, ev))
    network.add_constraint(acnsim.Current(network.station_ids), day["limit_kw"], "station")
    simulator = acnsim.Simulator(
        network,
        algorithms.SortedSchedulingAlgo(order),
        acnsim.EventQueue(arrivals),
        datetime.datetime(2020, 1, 1),
        period=day["step_minutes"],
        verbose=False,
    )
    simulator.run()
    return list(acnsim.aggregate_power(simulator))


if __name__ == "__main__":
    given = json.load(sys.stdin)
    json.dump({name: load_kw(given, order) for name, order in SCHEDULERS.items()}, sys.stdout)

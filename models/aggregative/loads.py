"""Charging power by bus, for the power flow."""

from typing import cast

import pandas as pd

from ..core.decisions import read_schedule
from ..core.options import Options
from ..core.result import Result
from .market import Market
from .policies import uncontrolled_bus_load_kwh, unmanaged_schedule_kwh
from .population.fleets import fleet_of
from .scenario import AggregativeScenario
from .tariffs.setting import Setting


def bus_loads(result: Result) -> dict[str, pd.DataFrame]:
    scenario = cast(AggregativeScenario, result.scenario)
    fleet = fleet_of(scenario)
    loads_kwh = {
        "equilibrium": fleet.bus_load_kwh(read_schedule(result.tables, fleet.names, fleet.slots)),
        "uncontrolled": uncontrolled_bus_load_kwh(fleet),
    }
    if scenario.is_managed:
        unmanaged_kwh = unmanaged_schedule_kwh(
            scenario, Market.of(scenario, fleet), fleet, Options()
        )
        loads_kwh["unmanaged"] = fleet.bus_load_kwh(unmanaged_kwh)
    for tariff in scenario.tariffs:
        setting = Setting.of(scenario, tariff, Market.of(scenario, fleet), fleet)
        loads_kwh[tariff.name] = setting.bus_load_kwh(setting.read_schedule(result.tables))
    return {
        policy: pd.DataFrame(load_kwh.T / scenario.horizon.step_hours, columns=list(fleet.buses))
        for policy, load_kwh in loads_kwh.items()
    }

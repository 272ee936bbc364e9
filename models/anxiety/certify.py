"""The certificate of a schedule, from the scenario and the `schedule` table alone."""

from dataclasses import replace

from ..core.arrays import Floats
from ..core.certificate import Certificate
from ..core.decisions import read_schedule
from ..core.options import AUTO, Options
from ..core.result import Tables
from .depths import equilibrium
from .drivers import Drivers
from .evidence.congestion_prices import with_least_prices
from .evidence.plan_checks import Evidence, examine, plan_checks, schedule_checks
from .receding import RecedingRun
from .scenario import AnxietyScenario
from .stage import Stage
from .supply import Supply


def certify(scenario: AnxietyScenario, tables: Tables, options: Options) -> Certificate:
    """Fair shares, depths and congestion prices are worked out again, and never read."""
    drivers, supply = Drivers.of(scenario), Supply.of(scenario)
    schedule_kwh = read_schedule(tables, drivers.names, scenario.horizon.slots)
    if is_receding(options, drivers, supply):
        evidence = RecedingRun(scenario, drivers, supply, options).play(schedule_kwh).evidence
    else:
        drivers, supply = drivers.as_announced(), supply.as_announced()
        due = with_least_prices(equilibrium(Stage.offline(drivers, supply), scenario, options))
        stated = replace(due, charge_kwh=due.stage.cells_of(schedule_kwh))
        evidence = [examine(stated, scenario.tolerance)]
    return certificate_of(scenario, drivers, supply, schedule_kwh, evidence)


def certificate_of(
    scenario: AnxietyScenario,
    drivers: Drivers,
    supply: Supply,
    schedule_kwh: Floats,
    evidence: list[Evidence],
) -> Certificate:
    limits = schedule_checks(drivers, supply, scenario.horizon, schedule_kwh)
    return Certificate((*plan_checks(evidence), *limits), scenario.tolerance)


def is_receding(options: Options, drivers: Drivers, supply: Supply) -> bool:
    """`auto` plays in real time where something comes unannounced."""
    if options.algorithm == AUTO:
        return has_surprises(drivers, supply)
    return options.algorithm == "receding"


def has_surprises(drivers: Drivers, supply: Supply) -> bool:
    leave_early = (drivers.actual_departure < drivers.departure).any()
    return bool(leave_early or (supply.actual_capacity_kw < supply.capacity_kw).any())

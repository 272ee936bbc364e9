"""Algorithm 1's search: drivers deepen their anxiety until their anxious energy is low enough."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.options import Options
from ..core.progress import progress
from .fast.interior_point import solve_fast
from .scenario import AnxietyScenario
from .shortfall.fair_shares import with_fair_shares
from .stage import Plan, Stage


def deepened(depth: Floats, excess_kwh: Floats, slack_kwh: Floats, step: float) -> Floats:
    """Lines 5 and 6: a step deeper for each driver over its limit. The search ends at 1."""
    return np.where(excess_kwh > slack_kwh, np.minimum(np.round(depth + step, 12), 1), depth)


def equilibrium(stage: Stage, scenario: AnxietyScenario, options: Options) -> Plan:
    """Fair shares, then depths, then the equilibrium at those depths, all on arrays."""
    stage = with_fair_shares(stage)
    slack_kwh = scenario.tolerance * stage.demand_kwh
    with progress("Steps of the depth search") as advance:
        while True:
            options.seconds_left()
            plan = solve_fast(stage, options)
            excess_kwh = stage.anxious_energy_kwh(plan.charge_kwh) - stage.anxious_room_kwh
            depth = deepened(stage.depth, excess_kwh, slack_kwh, scenario.depth_step)
            if (depth == stage.depth).all():
                return plan
            stage = replace(stage, depth=depth)
            advance(1)


def settled(stage: Stage, scenario: AnxietyScenario, options: Options) -> Stage:
    """The stage with its fair shares and depths, ready to be written as a model."""
    if np.isnan(stage.anxious_room_kwh).all():
        return with_fair_shares(stage)
    return equilibrium(stage, scenario, options).stage

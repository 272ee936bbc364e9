"""How many EVs a network hosts under each policy.

A policy's capacity is a fleet size that breaks no limit, while one at most 1% or one EV larger
does. Each size has its own draw of days, so the figure is for one seed.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..api import solve_with
from ..core.arrays import Floats
from ..core.cores import usable_threads
from ..core.errors import InputError
from ..core.limits import MOST_HOSTED_VEHICLES, require_within
from ..core.metrics import prefix_of
from ..core.options import Options
from ..core.progress import progress
from ..core.result import Result
from ..grid.daily_profiles import KW_PER_MW
from ..grid.feeder import Feeder
from .fast import price_search
from .fleet import Fleet
from .grid_safe.fast.search import SAFE_SHARE, Search
from .market import Market
from .policies import uncontrolled_bus_load_kwh
from .population.fleets import distinct_vehicles, fleet_of
from .scenario import AggregativeScenario
from .solve import MAX_MANAGED_CELLS
from .tariffs.play import play_tariff
from .tariffs.setting import Setting
from .tariffs.views import policy_labels

_RESOLUTION = 0.01
_LONGEST_LEAP = 3


@dataclass(frozen=True)
class Trial:
    size: int
    excess: float
    """The largest, beyond what is tolerated. Infinite where the power flow diverges."""
    rule: str = ""
    element: str = ""
    time: str = ""


def hosting_capacity(
    scenario: AggregativeScenario, options: Options, runs: int | None, asked_most: int | None
) -> Result:
    """Each policy's, beside the scenario solved and certified at its equilibrium's."""
    if scenario.grid is None or scenario.fleet is None:
        raise InputError("A hosting capacity needs a [grid], and a [fleet] whose size can vary.")
    most = asked_most or min(MOST_HOSTED_VEHICLES, MAX_MANAGED_CELLS // scenario.horizon.slots)
    require_within(
        most * scenario.horizon.slots, MAX_MANAGED_CELLS, "EVs × slots", "lower --most-vehicles"
    )
    feeder = Feeder(scenario)
    feeder.without_evs  # noqa: B018  (found once, before the threads share it)
    policies = ["uncontrolled", *["unmanaged"] * scenario.is_managed]
    policies += [*(tariff.name for tariff in scenario.tariffs), "equilibrium"]
    seeds = range(scenario.seed, scenario.seed + (runs or 1))
    tasks = [(seed, policy) for policy in reversed(policies) for seed in seeds]  # the longest first
    threads = usable_threads() if feeder.flow.is_batched else 1
    with (
        threadpool_limits(1),
        progress("Hosting capacities, sizes tried") as advance,
        ThreadPoolExecutor(threads) as pool,
    ):

        def capacity(seed: int, policy: str) -> dict[str, object]:
            def try_size(size: int) -> Trial:
                options.seconds_left()
                advance(1)
                return _try(_sized(scenario, size, seed), feeder, policy, options)

            safe, unsafe = largest_safe(try_size, min(distinct_vehicles(scenario), most), most)
            stop = {key: getattr(unsafe, key, "") for key in ("rule", "element", "time")}
            return {"seed": seed, "policy": policy, "vehicles": safe, **stop}

        futures = [pool.submit(copy_context().run, partial(capacity, *task)) for task in tasks]
        by_seed = pd.DataFrame([future.result() for future in reversed(futures)])
    return _confirmed(
        scenario, by_seed.sort_values("seed", kind="stable", ignore_index=True), runs, options
    )


def largest_safe(
    try_size: Callable[[int], Trial], first: int, most: int
) -> tuple[int, Trial | None]:
    """A safe size, and the unsafe trial just above it, or None if even `most` is safe."""
    safe, unsafe, size, is_halving = Trial(0, -math.inf), None, first, False
    while True:
        trial = try_size(size)
        before = safe
        safe, unsafe = (trial, unsafe) if trial.excess <= 0 else (safe, trial)
        step = max(math.floor(_RESOLUTION * safe.size), 1)
        if safe.size == most or (unsafe is not None and unsafe.size <= safe.size + step):
            return safe.size, unsafe
        if unsafe is None:
            aim = (
                _crossing(before, safe) if before.excess < safe.excess and before.size else math.inf
            )
            size = min(math.ceil(min(max(1.05 * aim, 1.2 * size), _LONGEST_LEAP * size)), most)
            continue
        # A straight line is the quicker guess, and halving the safer one, so they take turns.
        is_halving = not is_halving and size != first
        can_aim = math.isfinite(safe.excess + unsafe.excess) and not is_halving
        aim = _crossing(safe, unsafe) if can_aim else (safe.size + unsafe.size) / 2
        size = min(max(round(aim), safe.size + step), max(unsafe.size - step, safe.size + 1))


def _crossing(low: Trial, high: Trial) -> float:
    return low.size - low.excess * (high.size - low.size) / (high.excess - low.excess)


def _sized(scenario: AggregativeScenario, size: int, seed: int) -> AggregativeScenario:
    assert scenario.fleet is not None
    return scenario.model_copy(
        update={"seed": seed, "fleet": scenario.fleet.model_copy(update={"size": size})}
    )


def _try(scenario: AggregativeScenario, feeder: Feeder, policy: str, options: Options) -> Trial:
    fleet, limits = fleet_of(scenario), feeder.limits
    market = Market.of(scenario, fleet)
    if policy == "equilibrium" and scenario.is_managed:
        least = Search(feeder, market, fleet, options.seconds_left).least_violation(until_sign=True)
        excess, worst = least.excess - SAFE_SHARE * feeder.tolerance, least.worst
        diverged = ~feeder.without_evs.converged
    else:
        load_kwh = _bus_load_kwh(scenario, feeder, policy, market, fleet, options)
        flows = feeder.flow.run(load_kwh.T / feeder.horizon.step_hours / KW_PER_MW, feeder.profiles)
        by_limit, diverged = limits.excess(flows.readings), ~flows.converged
        slot, limit = map(int, np.unravel_index(np.argmax(by_limit), by_limit.shape))
        excess, worst = by_limit[slot, limit] - feeder.tolerance, (slot, limit)
    if worst is None or diverged.any():
        return Trial(
            len(fleet),
            math.inf,
            "power_flow_exists",
            "",
            feeder.horizon.label(int(np.argmax(diverged))),
        )
    slot, limit = worst
    return Trial(
        len(fleet),
        float(excess),
        str(limits.rules[limit]),
        limits.elements[limit],
        feeder.horizon.label(slot),
    )


def _bus_load_kwh(
    scenario: AggregativeScenario,
    feeder: Feeder,
    policy: str,
    market: Market,
    fleet: Fleet,
    options: Options,
) -> Floats:
    if policy == "uncontrolled":
        return uncontrolled_bus_load_kwh(fleet)
    for tariff in scenario.tariffs:
        if tariff.name == policy:
            setting = Setting.of(scenario, tariff, market, fleet, feeder)
            return setting.bus_load_kwh(play_tariff(setting, "fast", options))
    return fleet.bus_load_kwh(price_search.equilibrium(market, fleet, options)[0])


def _confirmed(
    scenario: AggregativeScenario, by_seed: pd.DataFrame, runs: int | None, options: Options
) -> Result:
    assert scenario.grid is not None
    table = by_seed[by_seed["seed"] == scenario.seed].drop(columns="seed")
    tables = {"hosting_capacity": table}
    if runs is not None:
        sizes = by_seed.groupby("policy")["vehicles"]
        table["vehicles_min"], table["vehicles_max"] = (
            table["policy"].map(end) for end in (sizes.min(), sizes.max())
        )
        tables["hosting_runs"] = by_seed
    labels, size = policy_labels(scenario), int(table["vehicles"].iloc[-1])
    shown = _sized(scenario, max(size, 1), scenario.seed)
    if not size:  # no safe schedule exists, so show what one EV does
        shown = shown.model_copy(
            update={"grid": scenario.grid.model_copy(update={"managed": False})}
        )
    result = solve_with(shown, replace(options, algorithm="fast"))
    under = {policy: f"under the {label}" for policy, label in labels.items()} | {
        "uncontrolled": "uncontrolled"
    }
    counts = [
        f"{'at least ' * (not row.rule)}{row.vehicles:,} "
        f"{under.get(row.policy, f'under {row.policy}')}"
        for row in table.itertuples()
    ]
    finding = f"The network hosts this many EVs: {', '.join(counts)}."
    if not table["vehicles"].any():
        finding = "The network hosts no EV under any policy."
    metrics = {
        f"{prefix_of(row.policy)}hosting_capacity": row.vehicles for row in table.itertuples()
    }
    return replace(
        result,
        finding=finding,
        tables={**tables, **result.tables},
        metrics={**result.metrics, **metrics},
    )

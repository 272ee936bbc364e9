"""Which profile each load, generator and store of a scenario's network follows.

The first that there is: the user's column for the element, the user's column for its `profile`,
the network's own from `grid.day` on, and `load_profile` or `generation_profile`.
"""

import datetime
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import pandapower
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from ..core.errors import InputError, listing, suggest
from ..core.grid_section import EmbeddedProfiles, TimedGrid
from ..core.scenario import TimedScenario
from ..core.slots import Horizon
from .networks import as_text
from .profiles import COLUMNS, LOADS, STATIC_GENERATORS, Profiles, mva_per_unit

KW_PER_MW = 1000.0

_OWN_TABLES = {"load": ("load",), "storage": ("storage",)} | dict.fromkeys(
    ("sgen", "gen"), ("renewables", "powerplants")
)
_SUFFIXES = ("_pload", "_qload")  # SimBench's loads have a column for each kind of power
_NOUNS = dict.fromkeys(LOADS, "load") | dict.fromkeys(STATIC_GENERATORS, "static generator")
_NOUNS |= {"gen": "generator", "storage": "store"}


def profiles_of(
    scenario: TimedScenario, net: pandapower.pandapowerNet, nominal: Profiles
) -> Profiles:
    """A case for each slot, with notes on what has no profile."""
    grid = scenario.grid
    assert grid is not None
    dealer, values = _Dealer(scenario, grid, net), {}
    for table, columns in COLUMNS.items():
        if (table, columns[0]) in nominal.values:
            own = [nominal.values[table, column][0] for column in columns]
            for column, series in zip(columns, dealer.deal(table, own), strict=True):
                values[table, column] = series
    dealer.require_all_used()
    return Profiles(values, scenario.horizon.slots, tuple(dealer.notes()))


class _Dealer:
    def __init__(
        self, scenario: TimedScenario, grid: TimedGrid, net: pandapower.pandapowerNet
    ) -> None:
        self.scenario, self.grid, self.net = scenario, grid, net
        self.factors = {} if grid.profiles is None else grid.profiles.factors
        self.power_kw = {} if grid.profiles is None else grid.profiles.power_kw
        self.own = _own_profiles(net, grid.day, scenario.horizon) if grid.day else {}
        self.known: Counter[str] = Counter()
        self.named: Counter[str] = Counter()
        self.dealt: Counter[str] = Counter()
        self.without: Counter[str] = Counter()

    def deal(self, table: str, nominal: list[Floats]) -> list[Floats]:
        """Slots × elements, for each of the table's `COLUMNS`."""
        rows = self.net[table].iloc[: len(nominal[0])]
        names = [as_text(name) for name in rows["name"]]
        kinds = [as_text(kind) for kind in rows.get("profile", [None] * len(rows))]
        self.known.update([*names, *kinds])
        self.named.update(names)
        shared = self.grid.load_profile if table in LOADS else 1.0
        shared = self.grid.generation_profile if table in STATIC_GENERATORS else shared
        values = [np.outer(self.scenario.per_slot(shared), column) for column in nominal]
        own = {k: v for t in _OWN_TABLES.get(table, ()) for k, v in self.own.get(t, {}).items()}
        mw_per_unit = np.abs(mva_per_unit(self.net, (table, COLUMNS[table][0])).real)
        is_live = rows.in_service.to_numpy(bool)
        for row in np.flatnonzero(is_live).tolist():
            at_one = [column[row] for column in nominal]
            found = self._users(names[row], at_one, mw_per_unit[row])
            found = found or self._users(kinds[row], at_one, mw_per_unit[row])
            found = found or _by_factors(own, kinds[row], at_one)
            if found or table != "gen":
                (self.dealt if found else self.without)[_NOUNS[table]] += 1
            for column, series in zip(values, found, strict=False):
                column[:, row] = series
        return values

    def _users(self, key: str, nominal: list[float], mw_per_unit: float) -> list[Floats]:
        if key not in self.power_kw or not mw_per_unit:
            return _by_factors(self.factors, key, nominal)
        active = self.scenario.per_slot(self.power_kw[key]) / KW_PER_MW / mw_per_unit
        # The element keeps its power factor.
        return [active, active * (nominal[-1] / nominal[0] if nominal[0] else 0.0)][: len(nominal)]

    def require_all_used(self) -> None:
        profiles = self.grid.profiles or EmbeddedProfiles()
        for key in [*self.factors, *self.power_kw]:
            stem = key.removesuffix(_SUFFIXES[0]).removesuffix(_SUFFIXES[1])
            is_paired = key in self.factors and f"{stem}{_SUFFIXES[0]}" in self.factors
            if key not in self.known and not (is_paired and stem in self.known):
                raise InputError(
                    f"grid.profiles has a column {key!r}, but no load, generator or store has that "
                    f"name or profile: {suggest(key, filter(None, self.known))}"
                )
            if key in self.factors and self.named[key] and not profiles.are_factors_stated:
                raise InputError(
                    f"The column {key!r} of grid.profiles has no unit: set `unit` to one such as "
                    '"kW", or to "pu" for factors on the power that the network gives.'
                )
            if key in self.power_kw and self.named[key] > 1:
                raise InputError(
                    f"grid.profiles has the power of {key!r}, but {self.named[key]} elements have "
                    "that name: rename all but one in the network."
                )

    def notes(self) -> Iterator[str]:
        grid, stated = self.grid, self.grid.model_fields_set
        has_own = bool(self.net.get("profiles")) and grid.day is None
        for noun, key in (("load", "load_profile"), ("static generator", "generation_profile")):
            count, is_set = self.without[noun], key in stated and getattr(grid, key) != 1
            if is_set and not count and self.dealt[noun]:
                yield f"grid.{key} has no effect, as every {noun} has a profile of its own."
            elif is_set and count and self.dealt[noun]:
                yield f"{_have(count, noun)} no profile: grid.{key} is used there."
            elif count and not is_set:
                remedy = "grid.day" if has_own else f"grid.{key} or grid.profiles"
                yield f"{_have(count, noun)} no profile, so full power in every slot: set {remedy}."
        if count := self.without["store"]:
            yield f"{_have(count, 'store')} no profile, so the same power in every slot."


def _have(count: int, noun: str) -> str:
    return f"The network's {noun} has" if count == 1 else f"{count:,} {noun}s of the network have"


def _by_factors(factors: Mapping[str, ArrayLike], key: str, nominal: list[float]) -> list[Floats]:
    active = factors.get(key, factors.get(key + _SUFFIXES[0]))
    if active is None:
        return []
    reactive = factors.get(key + _SUFFIXES[1], active)
    return [np.asarray(f) * size for f, size in zip((active, reactive), nominal, strict=False)]


def _own_profiles(
    net: pandapower.pandapowerNet, day: str, horizon: Horizon
) -> dict[str, dict[str, Floats]]:
    """Each table of `net.profiles`, as the mean factors in the slots."""
    tables = {name: t for name, t in (net.get("profiles") or {}).items() if t.size and "time" in t}
    if not tables:
        raise InputError(
            "grid.day needs a network with profiles of its own, such as SimBench's: drop it, or "
            "give the `day` in grid.profiles."
        )
    return {name: _slot_means(t, day, horizon) for name, t in tables.items() if t.shape[1] > 1}


def _slot_means(table: pd.DataFrame, day: str, horizon: Horizon) -> dict[str, Floats]:
    """Rows follow each other at equal steps. Their times are local, and mark each one's start."""
    times = pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M", errors="coerce")
    if times.isna().any():
        times = pd.to_datetime(table["time"], format="ISO8601", errors="coerce")
    midnight = datetime.datetime.fromisoformat(day)
    minutes = ((times.dt.tz_localize(None) - midnight).dt.total_seconds() / 60).to_numpy()
    step = float(np.median(np.diff(minutes))) if len(minutes) > 1 else np.nan
    if not (step > 0 and np.isin(np.diff(minutes) - step, (0, 60, -60)).all()):
        raise InputError("The times of the network's own profiles are not evenly spaced dates.")
    row = int(np.argmax(minutes + step > horizon.start_minutes))
    begin = row + max(horizon.start_minutes - minutes[row], 0) / step
    edges = begin + np.arange(horizon.slots + 1) * horizon.step_minutes / step
    if (
        not minutes[0] <= horizon.start_minutes < minutes[-1] + step
        or edges[-1] > len(table) + 1e-9
    ):
        raise InputError(
            f"The network's profiles cover {times.iloc[0]:%Y-%m-%d} to {times.iloc[-1]:%Y-%m-%d}, "
            f"but the horizon is {horizon.span} from {day}: change grid.day."
        )
    rows = np.arange(row, min(int(edges[-1]) + 1, len(table)))
    shares = np.clip(
        np.minimum(edges[1:, None], rows + 1) - np.maximum(edges[:-1, None], rows), 0, 1
    )
    factors = table.iloc[rows].drop(columns="time")
    means = shares / shares.sum(axis=1, keepdims=True) @ factors.to_numpy(float)
    if np.isnan(means).any():
        gaps = factors.columns[np.isnan(means).any(axis=0)]
        raise InputError(
            f"The network's profile {listing(gaps)} has gaps from {day} on: fill them."
        )
    return dict(zip(map(str, factors), means.T, strict=True))

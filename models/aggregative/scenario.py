"""The input of the aggregative game: a market, and EVs that are listed or generated."""

import re
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ..core.arrays import Bools, Floats
from ..core.fields import (
    ClockTime,
    Count,
    Efficiency,
    Fraction,
    Name,
    NonNegative,
    Number,
    PerSlot,
    Positive,
    Section,
    Series,
)
from ..core.grid_section import BUS_REQUIRED, Buses, GridPlayer, TimedGrid
from ..core.players import Player, Players, Row
from ..core.problems import KeyProblemError
from ..core.scenario import TimedScenario

# A belief's name becomes a policy, and a prefix of metrics.
_RESERVED_NAMES = (
    *("equilibrium", "uncontrolled", "unmanaged", "price_taking"),
    *("least", "price_of_anarchy"),
)
_RESERVED_FOR_TARIFFS = ("charge_only", "baseline", "no_ev")


class MarketSection(Section):
    """The price in each slot, equation (6): baseline_price + price_slope × the EVs' MWh."""

    baseline_price: Annotated[Series, PerSlot("per MWh")]
    """Price per MWh if no EV charges. It may be negative."""
    price_slope: Annotated[Series, PerSlot("per MWh per MWh", NonNegative, fitted=True)]
    """Rise of the price per MWh for each MWh that EVs buy in the slot."""
    other_demand_mwh: Annotated[Series, PerSlot("MWh", NonNegative)] = 0.0
    """What others buy in each slot. It counts in total cost and peak-to-average, not in prices."""
    reference_vehicles: Count | None = None
    """The number of EVs that this market is sized for. With any other number, the slope and the
    other demand are scaled so that prices stay comparable. Left out, nothing is scaled."""


class Vehicle(GridPlayer):
    """An EV with its own driving plan, or with one stay at a charger."""

    noun: ClassVar[str] = "ev"
    file_kind: ClassVar[Literal["table", "sessions", "trips"]] = "sessions"

    count: Count = 1
    """Number of identical EVs, each a player of its own."""
    capacity_kwh: Positive | None = None
    """Battery capacity. Required, but for a stay, whose battery then just holds its energy."""
    power_kw: NonNegative
    """Highest charging power, at the grid."""
    efficiency: Efficiency = 1.0
    """Share of the energy bought that reaches the battery."""
    soc_initial: Fraction | None = None
    """State of charge at the start, as a share of capacity. Required, but for a stay, which then
    ends at `soc_max`."""
    soc_min: Annotated[Series, PerSlot("", Fraction)] = 0.0
    """Lowest state of charge at the end of each slot."""
    soc_max: Annotated[Series, PerSlot("", Fraction)] = 1.0
    """Highest state of charge at the end of each slot."""
    driving_kwh: Annotated[Series, PerSlot("kWh", NonNegative)] | None = None
    """Energy that driving takes from the battery in each slot. Required, but not with a stay."""
    available: Annotated[Series, PerSlot("", Fraction)] | None = None
    """Share of each slot in which the EV can charge. Left out, all of each slot without driving."""
    discharge_kw: NonNegative = 0.0
    """Highest power sold, at the grid."""
    discharge_efficiency: Efficiency | None = None
    """Share of the energy taken from the battery that is sold. Left out, `efficiency`."""
    wear_per_mwh: NonNegative = 0.0
    """The owner's cost for each MWh sold."""
    home_load_kw: Annotated[Series, PerSlot("kW")] = 0.0
    """The household's other load, which counts only for a tariff's `peak_fee`."""
    arrival: ClockTime | None = None
    """When a stay begins."""
    departure: ClockTime | None = None
    """When it ends."""
    energy_kwh: NonNegative | None = None
    """What the stay must get, as metered at the grid."""


class Session(Player):
    """One stay of a log."""

    noun: ClassVar[str] = "session"
    file_kind: ClassVar[Literal["table", "sessions", "trips"]] = "sessions"

    arrival: ClockTime
    """When the EV plugs in."""
    departure: ClockTime
    """When it leaves."""
    energy_kwh: NonNegative
    """What it must get, as metered at the grid."""
    power_kw: Positive
    """Highest charging power."""


class Kind(Section):
    """One make of EV in a fleet. A key that is left out is the fleet's."""

    name: Name
    """A unique name, under which its results are reported."""
    share: Fraction
    """Its share of the fleet. Shares sum to 1."""
    capacity_kwh: Positive | None = None
    """Battery capacity."""
    power_kw: Positive | None = None
    """Highest charging power, at the grid."""
    efficiency: Efficiency | None = None
    """Share of the energy bought that reaches the battery."""
    consumption_kwh_per_km: NonNegative | None = None
    """Energy that a kilometre takes from the battery."""
    discharge_kw: NonNegative | None = None
    """Highest power sold, at the grid."""
    discharge_efficiency: Efficiency | None = None
    """Share of the energy taken from the battery that is sold."""
    wear_per_mwh: NonNegative | None = None
    """The owner's cost for each MWh sold."""


class Trip(Row):
    """One trip of a travel survey."""

    file_kind: ClassVar[Literal["table", "sessions", "trips"]] = "trips"

    vehicle: Name
    """Trips with the same vehicle make up one day."""
    start: ClockTime
    """Time at which the trip begins."""
    end: ClockTime
    """Time at which it ends, which may be after midnight."""
    distance_km: NonNegative
    """Length of the trip. One trip of 0 km stands for a day without driving."""


class FleetSection(Section):
    """EVs of one make or several, each with its own day. The defaults are the paper's Table I."""

    size: Count | None = None
    """Number of EVs. With trips or sessions it may be left out: there is then one EV for each
    vehicle or session."""
    trips: Players[Trip] | None = None
    """Days to draw from, such as a travel survey. Left out, days are synthetic."""
    sessions: Players[Session] | None = None
    """Stays to draw from in place of days, such as a log. Each brings its own charging power."""
    kinds: tuple[Kind, ...] = ()
    """Makes of EV, which are dealt to the days by lot."""
    daily_km: NonNegative | None = None
    """Mean distance of a day, to which all trips are scaled. Left out, it is 36 for synthetic
    days, and trips keep their distances."""
    consumption_kwh_per_km: NonNegative = 0.15
    """Energy that a kilometre takes from the battery."""
    capacity_kwh: Positive = 60.0
    """Battery capacity."""
    power_kw: Positive = 10.0
    """Highest charging power, at the grid."""
    efficiency: Efficiency = 1.0
    """Share of the energy bought that reaches the battery."""
    discharge_kw: NonNegative = 0.0
    """Highest power sold, at the grid."""
    discharge_efficiency: Efficiency | None = None
    """Share of the energy taken from the battery that is sold. Left out, `efficiency`."""
    wear_per_mwh: NonNegative = 0.0
    """The owner's cost for each MWh sold."""
    home_load_kw: Annotated[Series, PerSlot("kW")] = 0.0
    """The household's other load, which counts only for a tariff's `peak_fee`. Left at 0 with
    `buses = "loads"`, it is that of the EV's load in the network."""
    soc_initial: Fraction = 0.45
    """Mean state of charge at the start, as a share of capacity."""
    soc_initial_spread: Fraction = 0.15
    """Initial states are uniform within this of the mean, as far as the limits allow."""
    soc_min: Annotated[Series, PerSlot("", Fraction)] = 0.2
    """Lowest state of charge at the end of each slot."""
    soc_max: Annotated[Series, PerSlot("", Fraction)] = 0.85
    """Highest state of charge at the end of each slot."""
    charging: Literal["parked", "home"] = "parked"
    """Where EVs can charge: wherever parked, or only before the first trip and after the last of
    a day that begins at 04:00."""
    undrivable: Literal["shorten", "refuse"] = "shorten"
    """What becomes of a day that the battery cannot drive: its distances are cut in proportion
    until it can, or the scenario is refused."""
    buses: Buses = ()
    """Buses to which EVs are dealt in turn. A bus listed twice gets twice as many. `loads` deals
    them to the network's loads."""

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.size is None and self.trips is None and self.sessions is None:
            raise KeyProblemError(("size",), "is required, unless there are trips or sessions")
        if self.sessions is not None and (self.trips is not None or self.daily_km is not None):
            raise KeyProblemError(("sessions",), "cannot stand beside trips or daily_km: keep one")
        return self

    @model_validator(mode="after")
    def _kinds_make_sense(self) -> Self:
        if self.kinds and abs((total := sum(kind.share for kind in self.kinds)) - 1) > 1e-6:
            raise KeyProblemError(
                ("kinds",), f"has shares that sum to {total:g}, but must sum to 1"
            )
        if len({kind.name for kind in self.kinds}) < len(self.kinds):
            raise KeyProblemError(("kinds",), "has two entries of one name: give each its own")
        return self


class Belief(Section):
    """Mistaken beliefs on which all controllers plan. Each is compared with the equilibrium."""

    name: Name
    """A unique name, under which the outcome is reported."""
    daily_km: NonNegative | None = None
    """The mean distance that controllers expect of the other EVs. It needs a [fleet]."""
    earlier_minutes: Annotated[Number, Field(ge=-1440, le=1440)] = 0.0
    """How much earlier controllers expect the other EVs' trips to be. It needs a [fleet]."""
    price_error: Annotated[Series, PerSlot("", Annotated[Number, Field(ge=-1, le=1)])] = 0.0
    """Error of every controller's baseline price in each slot: -0.1 is 10% too low."""
    price_error_spread: Fraction = 0.0
    """Further error, uniform within ± this, and independent between slots and forecasts."""
    forecasts: Annotated[Count, Field(le=100_000)] = 200
    """With a spread, the number of independent forecasts. Larger fleets share them."""

    @property
    def is_about_driving(self) -> bool:
        return self.daily_km is not None or self.earlier_minutes != 0


class Tariff(Section):
    """Terms under which the fleet plays, with no grid surcharge. Each is one more policy."""

    name: Name
    """The policy's name, and the prefix of its columns and metrics."""
    fee: Annotated[Series, PerSlot("per MWh", usual_most=float("inf"))] = 0.0
    """Fee for each MWh bought. Selling earns none back."""
    peak_fee: NonNegative = 0.0
    """Fee for each kW of the household's peak above `peak_free_kw`, once for the horizon."""
    peak_free_kw: NonNegative = 0.0
    """The part of that load which is free."""
    power_cap_kw: Annotated[Series, PerSlot("kW", NonNegative)] | None = None
    """Cap on each EV's charging power."""
    energy_price: Annotated[Series, PerSlot("per MWh")] | None = None
    """A fixed retail price per MWh in place of the market's, which EVs take as given."""
    ties: Literal["earliest", "even"] = "earliest"
    """Which of its cheapest plans an EV takes under `energy_price`: the earliest, as a timer does,
    or the most even."""
    share: Fraction = 1.0
    """Share of the EVs that follow the tariff. The rest charge uncontrolled, and pay it too."""


class ManagedGrid(TimedGrid):
    """A network whose limits the equilibrium can be made to hold."""

    managed: bool = False
    """Find the surcharges, for each bus and slot, that keep the equilibrium within the limits."""


class AggregativeScenario(TimedScenario):
    """EVs that each minimise their own bill in a day-ahead market."""

    market: MarketSection
    """The day-ahead market."""
    vehicles: Players[Vehicle] | None = None
    """EVs listed one by one. Give either these or a fleet."""
    fleet: FleetSection | None = None
    """EVs generated from a driving model or from trips."""
    beliefs: tuple[Belief, ...] = ()
    """Robustness studies."""
    tariffs: tuple[Tariff, ...] = ()
    """Tariffs to compare."""
    grid: ManagedGrid | None = None
    """The network to run the equilibrium through."""

    @property
    def is_managed(self) -> bool:
        return self.grid is not None and self.grid.managed

    @property
    def sells(self) -> bool:
        """Whether any EV can discharge."""
        if self.fleet is None:
            return self.vehicles is not None and bool(self.vehicles.floats("discharge_kw").any())
        own = [kind.discharge_kw for kind in self.fleet.kinds] or [None]
        return any(self.fleet.discharge_kw if kw is None else kw for kw in own)

    @model_validator(mode="after")
    def _has_one_kind_of_players(self) -> Self:
        if self.vehicles is None and self.fleet is None:
            raise KeyProblemError(("vehicles",), "is required, or else a [fleet] with a size")
        if self.vehicles is not None and self.fleet is not None:
            raise KeyProblemError(("fleet",), "cannot stand beside vehicles: keep one of them")
        return self

    @model_validator(mode="after")
    def _players_make_sense(self) -> Self:
        crossed = "must not exceed soc_max in any slot"
        if self.vehicles is not None:
            _require_day_or_stay(self.vehicles)
            in_order = self.vehicle_series("soc_min") <= self.vehicle_series("soc_max")
            self.vehicles.require(np.asarray(in_order.all(axis=1)), "vehicles.soc_min", crossed)
            if self.grid is not None:
                self.vehicles.require(
                    self.vehicles.column("bus").astype(bool), "vehicles.bus", BUS_REQUIRED
                )
        if self.fleet is not None:
            if (self.per_slot(self.fleet.soc_min) > self.per_slot(self.fleet.soc_max)).any():
                raise KeyProblemError(("fleet", "soc_min"), crossed)
            low, high = np.ravel(self.fleet.soc_min)[0], np.max(self.fleet.soc_max)
            if not low <= self.fleet.soc_initial <= high:
                reason = f"must lie within soc_min and soc_max, {low:g} to {high:g}"
                raise KeyProblemError(("fleet", "soc_initial"), reason)
            if self.grid is not None and not self.fleet.buses:
                raise KeyProblemError(("fleet", "buses"), BUS_REQUIRED)
            if self.grid is None and self.fleet.buses == "loads":
                raise KeyProblemError(("fleet", "buses"), 'can be "loads" only with a [grid]')
        return self

    @model_validator(mode="after")
    def _beliefs_make_sense(self) -> Self:
        taken = set(_RESERVED_NAMES)
        for position, belief in enumerate(self.beliefs):
            if belief.name in taken:
                raise KeyProblemError(("beliefs", position, "name"), "is taken: choose another")
            taken.add(belief.name)
            if belief.is_about_driving and (self.fleet is None or self.fleet.sessions is not None):
                key = "earlier_minutes" if belief.daily_km is None else "daily_km"
                raise KeyProblemError(("beliefs", position, key), "needs a [fleet] that drives")
        return self

    @model_validator(mode="after")
    def _tariffs_make_sense(self) -> Self:
        taken = {
            *_RESERVED_NAMES,
            *_RESERVED_FOR_TARIFFS,
            *(belief.name for belief in self.beliefs),
        }
        for position, tariff in enumerate(self.tariffs):
            if tariff.name in taken or not re.fullmatch(r"[\w\- ]+", tariff.name):
                reason = "must be a new name of letters, digits, spaces, - and _"
                raise KeyProblemError(("tariffs", position, "name"), reason)
            taken |= {tariff.name}
            if self.sells and np.min(tariff.fee) < 0:
                reason = "must not be negative where EVs discharge, as it would pay them to cycle"
                raise KeyProblemError(("tariffs", position, "fee"), reason)
        return self

    def vehicle_series(self, key: str) -> Floats:
        """A series of every listed EV, EVs × slots, with NaN where it is left out."""
        assert self.vehicles is not None
        cells = self.vehicles.column(key)
        if cells.dtype != object:
            return np.broadcast_to(cells[:, None], (len(cells), self.horizon.slots))
        series = np.empty((len(cells), self.horizon.slots))
        for row, cell in enumerate(cells):
            series[row] = np.nan if cell is None else cell
        return series


def _require_day_or_stay(vehicles: Players[Vehicle]) -> None:
    def has(key: str) -> Bools:
        return np.asarray(pd.notna(vehicles.column(key)))

    is_stay = has("arrival") | has("departure") | has("energy_kwh")
    for key in ("arrival", "departure", "energy_kwh"):
        vehicles.require(~is_stay | has(key), f"vehicles.{key}", "is required for a stay")
    for key in ("capacity_kwh", "soc_initial", "driving_kwh"):
        vehicles.require(is_stay | has(key), f"vehicles.{key}", "is required")
    for key in ("driving_kwh", "available"):
        vehicles.require(~(is_stay & has(key)), f"vehicles.{key}", "cannot stand beside a stay")
    reason = "needs capacity_kwh"
    vehicles.require(has("capacity_kwh") | ~has("soc_initial"), "vehicles.soc_initial", reason)

"""The input of the aggregative game: a market, and EVs that are listed or generated."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.arrays import Floats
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
from ..core.players import Players, Row
from ..core.problems import KeyProblemError
from ..core.scenario import TimedScenario

# A belief's name becomes a policy, and a prefix of metrics.
_RESERVED_NAMES = (
    *("equilibrium", "uncontrolled", "unmanaged", "price_taking"),
    *("least", "price_of_anarchy"),
)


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
    """An EV with its own driving plan."""

    noun: ClassVar[str] = "ev"

    count: Count = 1
    """Number of identical EVs, each a player of its own."""
    capacity_kwh: Positive
    """Battery capacity."""
    power_kw: NonNegative
    """Highest charging power, at the grid."""
    efficiency: Efficiency = 1.0
    """Share of the energy bought that reaches the battery."""
    soc_initial: Fraction
    """State of charge at the start, as a share of capacity."""
    soc_min: Annotated[Series, PerSlot("", Fraction)] = 0.0
    """Lowest state of charge at the end of each slot."""
    soc_max: Annotated[Series, PerSlot("", Fraction)] = 1.0
    """Highest state of charge at the end of each slot."""
    driving_kwh: Annotated[Series, PerSlot("kWh", NonNegative)]
    """Energy that driving takes from the battery in each slot."""
    available: Annotated[Series, PerSlot("", Fraction)] | None = None
    """Share of each slot in which the EV can charge. Left out, all of each slot without driving."""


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
    """EVs of one make, each with its own day. The defaults are the paper's Table I."""

    size: Count | None = None
    """Number of EVs. With trips it may be left out: there is then one EV for each vehicle."""
    trips: Players[Trip] | None = None
    """Days to draw from, such as a travel survey. Left out, days are synthetic."""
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
        if self.size is None and self.trips is None:
            raise KeyProblemError(("size",), "is required, unless there are trips")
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
    grid: ManagedGrid | None = None
    """The network to run the equilibrium through."""

    @property
    def is_managed(self) -> bool:
        return self.grid is not None and self.grid.managed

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
            if belief.is_about_driving and self.fleet is None:
                key = "earlier_minutes" if belief.daily_km is None else "daily_km"
                raise KeyProblemError(("beliefs", position, key), "needs a [fleet], not vehicles")
            if isinstance(belief.price_error, tuple) and len(belief.price_error) != self.slots:
                reason = f"has {len(belief.price_error)} values, but there are {self.slots} slots"
                raise KeyProblemError(("beliefs", position, "price_error"), reason)
        return self

    def vehicle_series(self, key: str) -> Floats:
        """A series of every listed EV, EVs × slots, with NaN where it is left out."""
        assert self.vehicles is not None
        cells = self.vehicles.column(key)
        if cells.dtype != object:
            return np.broadcast_to(cells[:, None], (len(cells), self.horizon.slots))
        series = np.empty((len(cells), self.horizon.slots))
        for row, cell in enumerate(cells):
            series[row] = cell
        return series

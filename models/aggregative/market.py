"""The market as arrays, and equation (6)."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats
from .fleet import Fleet
from .scenario import AggregativeScenario

KWH_PER_MWH = 1000.0


@dataclass(frozen=True)
class Market:
    """Prices are per MWh throughout."""

    baseline_price: Floats
    price_slope: Floats
    """Per MWh bought in the slot."""
    other_demand_mwh: Floats
    adder: Floats
    """Buses × slots: what EVs pay on top of the market's price, in the order of `Fleet.buses`."""
    fee: Floats | float = 0.0
    """A tariff's fee on what is bought, which selling does not earn back."""
    peak_fee: float = 0.0
    """Likewise per MWh, on a household's highest slot above `peak_free_kwh`."""
    peak_free_kwh: float = 0.0

    @classmethod
    def of(cls, scenario: AggregativeScenario, fleet: Fleet) -> "Market":
        """The scenario's market with no adder, scaled to the fleet if the scenario asks for it."""
        section = scenario.market
        share = fleet.vehicles / (section.reference_vehicles or fleet.vehicles)
        return cls(
            baseline_price=scenario.per_slot(section.baseline_price),
            price_slope=scenario.per_slot(section.price_slope) / share,
            other_demand_mwh=scenario.per_slot(section.other_demand_mwh) * share,
            adder=np.zeros((len(fleet.buses), scenario.horizon.slots)),
        )

    def without_adder(self) -> "Market":
        return replace(self, adder=np.zeros_like(self.adder))

    @property
    def slope_per_kwh(self) -> Floats:
        return self.price_slope / KWH_PER_MWH

    def price(self, load_kwh: Floats) -> Floats:
        return self.baseline_price + self.slope_per_kwh * load_kwh

    def bill(self, load_kwh: Floats) -> float:
        """What the EVs pay the market, Σ αX + βX²."""
        return float(self.price(load_kwh) @ load_kwh) / KWH_PER_MWH

    def social_cost(self, load_kwh: Floats) -> float:
        """The cost of supplying them, Σ αX + βX²/2: the area under the price curve."""
        return float(self.price(load_kwh / 2) @ load_kwh) / KWH_PER_MWH

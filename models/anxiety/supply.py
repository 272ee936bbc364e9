"""What the station offers in each slot: its price, and the power for charging of equation (2)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Floats
from .scenario import AnxietyScenario, Battery


@dataclass(frozen=True)
class Supply:
    step_hours: float
    price: Floats
    capacity_kw: Floats
    """As announced."""
    actual_capacity_kw: Floats
    parts: dict[str, Floats]
    """The terms of (2), by their column in the `slots` table."""
    overdrawn_slots: int = 0
    """Slots in which the building alone needs more than there is."""

    @classmethod
    def of(cls, scenario: AnxietyScenario) -> "Supply":
        station, per_slot = scenario.station, scenario.per_slot
        parts: dict[str, Floats] = {}
        if station.feeder_kw is None:
            left_kw = per_slot(station.capacity_kw or 0.0)
        else:
            feeder_kw = per_slot(station.feeder_kw)
            parts = {key: per_slot(getattr(station, key)) for key in ("pv_kw", "building_load_kw")}
            net_load_kw = parts["building_load_kw"] - parts["pv_kw"]
            if station.battery is not None:
                parts |= _dispatch(scenario, station.battery, net_load_kw, feeder_kw)
            left_kw = feeder_kw + parts.get("battery_kw", 0.0) - net_load_kw
        capacity_kw = per_slot(station.safety_factor) * np.maximum(left_kw, 0)
        return cls(
            step_hours=scenario.horizon.step_hours,
            price=per_slot(station.price),
            capacity_kw=capacity_kw,
            actual_capacity_kw=np.maximum(capacity_kw - per_slot(station.capacity_cut_kw), 0),
            parts=parts,
            overdrawn_slots=int((left_kw < -1e-9 * np.abs(left_kw).max()).sum()),
        )

    def as_announced(self) -> Self:
        return replace(self, actual_capacity_kw=self.capacity_kw)


def _dispatch(
    scenario: AnxietyScenario, battery: Battery, net_load_kw: Floats, feeder_kw: Floats
) -> dict[str, Floats]:
    """Slot by slot, as much of the asked discharge as power, charge and the feeder allow.

    The rule reads nothing of the EVs, so the capacity can be broadcast before any arrives.
    """
    asked_kw = net_load_kw - net_load_kw.mean()
    if battery.dispatch_kw is not None:
        asked_kw = scenario.per_slot(battery.dispatch_kw)
    headroom_kw = np.maximum(feeder_kw - net_load_kw, 0)
    asked_kw = np.clip(asked_kw, -np.minimum(battery.power_kw, headroom_kw), battery.power_kw)
    hours, stored_kwh = scenario.horizon.step_hours, battery.soc_initial * battery.capacity_kwh
    power_kw, soc = np.zeros_like(asked_kw), np.zeros_like(asked_kw)
    for slot, asked in enumerate(asked_kw.tolist()):
        kwh_per_kw = hours / battery.efficiency if asked > 0 else hours * battery.efficiency
        after_kwh = min(max(stored_kwh - asked * kwh_per_kw, 0.0), battery.capacity_kwh)
        power_kw[slot] = (stored_kwh - after_kwh) / kwh_per_kw
        soc[slot], stored_kwh = after_kwh / battery.capacity_kwh, after_kwh
    return {"battery_kw": power_kw, "battery_soc": soc}

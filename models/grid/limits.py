"""A scenario's voltage and loading limits, laid over a power flow's readings."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.certificate import Check, violation_check
from ..core.grid_section import Grid
from ..core.summary import element_label
from .power_flow import Cases, PowerFlow

# For each rule: the kind of element, the excess for one unit of its reading, and the grid's key.
_RULES = {
    "voltage_min": ("bus", -1.0, "vm_min_pu"),
    "voltage_max": ("bus", 1.0, "vm_max_pu"),
    "line_loading": ("line", 0.01, "line_loading_max_percent"),
    "transformer_loading": ("transformer", 0.01, "transformer_loading_max_percent"),
}


class Limits:
    """One limit for each bus from below and above, and one for each limited line or transformer.

    A limit's excess is positive where it is broken: in pu for voltage, and as a share of the
    rating for loading.
    """

    def __init__(self, grid: Grid, flow: PowerFlow) -> None:
        self._flow, self._tighter, parts = flow, [], []
        for rule, (kind, weight, key) in _RULES.items():
            (readings,) = np.nonzero(flow.kinds == kind)
            own = _own_bounds(flow, rule)
            bounds = np.full(len(readings), getattr(grid, key) or np.inf)
            if grid.limits == "network":
                bounds = np.where(np.isnan(own), bounds, own)
            if (is_tighter := weight * own < weight * bounds - 1e-12).any():
                self._tighter.append(
                    (rule, readings[is_tighter], own[is_tighter], bounds[is_tighter])
                )
            kept = np.isfinite(bounds)
            parts.append(np.broadcast_arrays(rule, readings[kept], weight, bounds[kept]))
        self.rules, self.readings, self.weights, self.bounds = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.elements = [flow.names[reading] for reading in self.readings]
        self.labels = [element_label(flow.kinds[at], flow.names[at]) for at in self.readings]

    def notes(self, readings: Floats) -> list[str]:
        """Where the network's own limits are tighter than these, and how `readings` fare there."""
        tighter, broken = set[int](), set[int]()
        for rule, at, own, in_use in self._tighter:
            excess = _RULES[rule][1] * (readings[..., at].reshape(-1, len(at)) - own)
            is_broken = (excess > 1e-6).any(axis=0)
            tighter |= set(at[is_broken | np.isfinite(in_use)].tolist())
            broken |= set(at[is_broken].tolist())
        if not tighter:
            return []
        return [
            f"The network's own limits are tighter than those in use at {len(tighter):,} of its "
            f"elements, and the equilibrium breaks them at {len(broken) or 'none'}: "
            'grid.limits = "network" uses them.'
        ]

    def by_reading(self, *rules: str) -> Floats:
        """For each reading, its bound under one of these rules, or else NaN."""
        bounds, chosen = np.full(len(self._flow.names), np.nan), np.isin(self.rules, rules)
        bounds[self.readings[chosen]] = self.bounds[chosen]
        return bounds

    def excess(self, readings: Floats) -> Floats:
        """For one case or many. NaN where the power flow diverged."""
        excess: Floats = self.weights * (readings[..., self.readings] - self.bounds)
        return excess

    def slopes(self, reading_slopes: Floats) -> Floats:
        """Limits × charging points: the change in excess per MW."""
        slopes: Floats = self.weights[:, None] * reading_slopes[self.readings]
        return slopes

    def slopes_of(self, limits: Ints, load_mw: Floats, profile: Cases) -> Floats:
        """The same for some limits alone, at one case, which costs a solve for each."""
        reading_slopes = self._flow.slopes(load_mw, profile, self.readings[limits])
        slopes: Floats = self.weights[limits, None] * reading_slopes
        return slopes

    def describe(self, limit: int, readings: Floats) -> str:
        """`bus 9 at 0.9166 pu (limit 0.93)`, for one case."""
        value, bound = readings[self.readings[limit]], self.bounds[limit]
        is_voltage = self.rules[limit].startswith("voltage")
        digits = 4 if is_voltage else 1
        digits += 3 * (abs(value - bound) < 10.0**-digits)  # or it might read as held
        if is_voltage:
            return f"{self.labels[limit]} at {value:.{digits}f} pu (limit {bound:g})"
        return f"{self.labels[limit]} at {value:.{digits}f}% (limit {bound:g}%)"

    def check(self, readings: Floats) -> Check:
        """The certificate's check over cases × readings. A diverged case fails it."""
        worst = self.excess(readings).max(axis=0)
        return violation_check(
            "grid limits under AC power flow", self.labels, excess=worst, scale=1
        )


def _own_bounds(flow: PowerFlow, rule: str) -> Floats:
    """NaN where the network has none. pandapower writes 0, or 2 pu, for that."""
    net = flow.net
    if rule.startswith("voltage"):
        tables, column, most = [net.bus.loc[flow.buses]], f"{rule[-3:]}_vm_pu", 2.0
    else:
        tables = [net.line] if rule == "line_loading" else [net.trafo, net.trafo3w]
        column, most = "max_loading_percent", np.inf
    own = np.concatenate([t.reindex(columns=[column])[column].to_numpy(float) for t in tables])
    return np.where((own > 0) & (own < most), own, np.nan)

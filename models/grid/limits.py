"""A scenario's voltage and loading limits, laid over a power flow's readings."""

import numpy as np

from ..core.arrays import Floats
from ..core.certificate import Check, violation_check
from ..core.grid_section import Grid
from ..core.summary import element_label
from .power_flow import PowerFlow


class Limits:
    """One limit for each bus from below and above, and one for each limited line or transformer.

    A limit's excess is positive where it is broken: in pu for voltage, and as a share of the
    rating for loading.
    """

    def __init__(self, grid: Grid, flow: PowerFlow) -> None:
        rules = [
            ("voltage_min", "bus", -1.0, grid.vm_min_pu),
            ("voltage_max", "bus", 1.0, grid.vm_max_pu),
            ("line_loading", "line", 0.01, grid.line_loading_max_percent),
            ("transformer_loading", "transformer", 0.01, grid.transformer_loading_max_percent),
        ]
        limits = [
            (rule, int(reading), weight, bound)
            for rule, kind, weight, bound in rules
            if bound is not None
            for reading in np.flatnonzero(flow.kinds == kind)
        ]
        self.rules, self.readings, self.weights, self.bounds = map(
            np.array, zip(*limits, strict=True)
        )
        self.elements = [flow.names[reading] for reading in self.readings]
        self.labels = [element_label(flow.kinds[at], flow.names[at]) for at in self.readings]

    def excess(self, readings: Floats) -> Floats:
        """For one case or many. NaN where the power flow diverged."""
        excess: Floats = self.weights * (readings[..., self.readings] - self.bounds)
        return excess

    def slopes(self, reading_slopes: Floats) -> Floats:
        """Limits × charging points: the change in excess per MW."""
        slopes: Floats = self.weights[:, None] * reading_slopes[self.readings]
        return slopes

    def describe(self, limit: int, readings: Floats) -> str:
        """`bus 9 at 0.9166 pu (limit 0.93)`, for one case."""
        value, bound = readings[self.readings[limit]], self.bounds[limit]
        if self.rules[limit].startswith("voltage"):
            return f"{self.labels[limit]} at {value:.4f} pu (limit {bound:g})"
        return f"{self.labels[limit]} at {value:.1f}% (limit {bound:g}%)"

    def check(self, readings: Floats) -> Check:
        """The certificate's check over cases × readings. A diverged case fails it."""
        worst = self.excess(readings).max(axis=0)
        return violation_check(
            "grid limits under AC power flow", self.labels, excess=worst, scale=1
        )

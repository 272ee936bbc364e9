"""Newton's power flow on pandapower's admittance matrix: many cases at once, with slopes.

`pandapower.runpp` rebuilds its matrices at every call and gives no sensitivities. This takes them
from one run. It is used only for a network on which it reproduces `runpp`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ..core.arrays import Floats

Phasors = NDArray[np.complex128]

_MOST_ITERATIONS = 25
_MISMATCH_MVA = 1e-9
_UNKNOWNS_PER_BATCH = 20_000


class Newton:
    """Works in pandapower's internal bus order and per-unit values. Cases are rows."""

    def __init__(self, internal: dict[str, Any]) -> None:
        self.admittance = sparse.csr_array(internal["Ybus"])
        self._start = np.array(internal["V"])
        self._tolerance = max(
            _MISMATCH_MVA / internal["baseMVA"], 1e-14 * abs(self.admittance).max()
        )
        self._angle_buses = np.concatenate([internal["pv"], internal["pq"]]).astype(int)
        self._magnitude_buses = np.asarray(internal["pq"], dtype=int)
        angles, buses = len(self._angle_buses), len(self._start)
        self._unknowns = angles + len(self._magnitude_buses)

        # The Jacobian has four blocks on the admittance's pattern; keep the unknowns' entries.
        self._entries = sparse.coo_array(self.admittance)
        rows = np.concatenate([self._entries.row, np.arange(buses)])
        columns = np.concatenate([self._entries.col, np.arange(buses)])
        first, second = np.full(buses, -1), np.full(buses, -1)
        first[self._angle_buses] = np.arange(angles)
        second[self._magnitude_buses] = np.arange(angles, self._unknowns)
        rows = np.concatenate([first[rows], first[rows], second[rows], second[rows]])
        columns = np.concatenate([first[columns], second[columns]] * 2)
        self._kept = (rows >= 0) & (columns >= 0)
        self._rows, self._columns = rows[self._kept], columns[self._kept]

    def voltages(self, injections: Phasors) -> Phasors:
        """Bus voltages for each case's injected power. A case that diverges is all NaN."""
        batches = 1 + len(injections) * self._unknowns // _UNKNOWNS_PER_BATCH
        with np.errstate(all="ignore"):
            parts = np.array_split(injections, min(batches, len(injections)))
            return np.concatenate([self._iterate(part) for part in parts])

    def voltage_slopes(self, voltage: Phasors, directions: Phasors) -> Phasors:
        """The change in one case's voltages along each direction (row) of injected power."""
        steps = splu(self._jacobian(voltage[None])).solve(self._equations(directions).T).T
        angle, magnitude = self._split(steps)
        slopes: Phasors = voltage * (1j * angle + magnitude / np.abs(voltage))
        return slopes

    def _iterate(self, injections: Phasors) -> Phasors:
        voltage = np.tile(self._start, (len(injections), 1))
        pending = np.arange(len(injections))
        for _ in range(_MOST_ITERATIONS):
            present = voltage[pending]
            flowing = present * np.conj(present @ self.admittance.T)
            mismatch = self._equations(injections[pending] - flowing)
            error = np.abs(mismatch).max(axis=1, initial=0)
            voltage[pending[~(error < 1e9)]] = np.nan
            going = (error > self._tolerance) & (error < 1e9)
            pending, present = pending[going], present[going]
            if not len(pending):
                break
            try:
                steps = splu(self._jacobian(present)).solve(mismatch[going].ravel())
            except RuntimeError:  # one singular case must not take the others with it
                if len(injections) > 1:
                    return np.concatenate([self._iterate(case[None]) for case in injections])
                break
            angle, magnitude = self._split(steps.reshape(len(pending), -1))
            voltage[pending] = present * (1 + magnitude / np.abs(present)) * np.exp(1j * angle)
        voltage[pending] = np.nan
        return voltage

    def _equations(self, power: Phasors) -> Floats:
        return np.hstack([power.real[:, self._angle_buses], power.imag[:, self._magnitude_buses]])

    def _split(self, steps: Floats) -> tuple[Floats, Floats]:
        angle, magnitude = np.zeros((2, len(steps), len(self._start)))
        angle[:, self._angle_buses] = steps[:, : len(self._angle_buses)]
        magnitude[:, self._magnitude_buses] = steps[:, len(self._angle_buses) :]
        return angle, magnitude

    def _jacobian(self, voltage: Phasors) -> sparse.csc_array:
        """Block diagonal, a block a case."""
        entries, size = self._entries, np.abs(voltage)
        coupling = voltage[:, entries.row] * np.conj(entries.data * voltage[:, entries.col])
        flowing = voltage * np.conj(voltage @ self.admittance.T)
        by_angle = np.hstack([-1j * coupling, 1j * flowing])
        by_size = np.hstack([coupling / size[:, entries.col], flowing / size])
        data = np.hstack([by_angle.real, by_size.real, by_angle.imag, by_size.imag])[:, self._kept]
        offsets = self._unknowns * np.arange(len(voltage))[:, None]
        positions = (self._rows + offsets).ravel(), (self._columns + offsets).ravel()
        return sparse.csc_array((data.ravel(), positions), (self._unknowns * len(voltage),) * 2)

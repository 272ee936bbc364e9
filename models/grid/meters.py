"""pandapower's voltages, loadings and losses, read off internal bus voltages."""

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from ..core.arrays import Floats, Ints
from .newton import Phasors

BRANCH_TABLES = ("line", "trafo", "trafo3w")


class Meters:
    """One reading for each of `buses`, then one for each row of the branch tables."""

    def __init__(self, net: pandapower.pandapowerNet, buses: Ints) -> None:
        internal = net._ppc["internal"]
        self._base_mva = internal["baseMVA"]
        self._buses = net._pd2ppc_lookups["bus"][buses]
        # Ends are numbered from-sides first, then to-sides, then one that carries no current.
        no_current = sparse.csr_array((1, len(internal["V"])))
        self._currents = sparse.vstack([internal["Yf"], internal["Yt"], no_current], format="csr")
        branches = internal["branch"][:, [F_BUS, T_BUS]].real.astype(int)
        self._end_buses = np.append(branches.T.ravel(), 0)
        self._ends, rated_ka = _rated_ends(net)
        base_ka = self._base_mva / np.sqrt(3) / internal["bus"][self._end_buses, BASE_KV].real
        self._percent_per_unit = 100 * base_ka[self._ends] / rated_ka

    def read(self, voltage: Phasors) -> Floats:
        """Cases × readings: pu for buses, and percent for branches."""
        current = np.abs(voltage @ self._currents.T)
        loading = (current[:, self._ends] * self._percent_per_unit).max(axis=2)
        return np.hstack([np.abs(voltage[:, self._buses]), loading])

    def losses_mw(self, voltage: Phasors) -> Floats:
        power = voltage[:, self._end_buses] * np.conj(voltage @ self._currents.T)
        losses: Floats = power.real.sum(axis=1) * self._base_mva
        return losses

    def slopes(self, voltage: Phasors, voltage_slopes: Phasors) -> Floats:
        """Readings × directions, for one case. A branch follows its most loaded end."""
        current, current_slopes = self._currents @ voltage, voltage_slopes @ self._currents.T
        side = np.argmax(np.abs(current[self._ends]) * self._percent_per_unit, axis=1)
        branch = np.arange(len(side))
        end = self._ends[branch, side]
        loading = (
            _size_slopes(current, current_slopes)[:, end] * self._percent_per_unit[branch, side]
        )
        return np.hstack([_size_slopes(voltage, voltage_slopes)[:, self._buses], loading]).T


def _size_slopes(phasor: Phasors, slopes: Phasors) -> Floats:
    size_slopes: Floats = (np.conj(phasor) * slopes).real / np.maximum(np.abs(phasor), 1e-300)
    return size_slopes


def _rated_ends(net: pandapower.pandapowerNet) -> tuple[Ints, Floats]:
    """Branches × 3: each winding's or line end's number, and its rated current in kA."""
    in_service = net._ppc["internal"]["branch_is"]
    from_end = np.where(in_service, np.cumsum(in_service) - 1, -1)
    to_end = np.where(in_service, from_end + in_service.sum(), -1)
    ends, ratings = [np.empty((0, 3), dtype=np.int64)], [np.empty((0, 3))]
    for table in BRANCH_TABLES:
        rows = net[table]
        if rows.empty:
            continue
        own = net._pd2ppc_lookups["branch"][table][0] + np.arange(len(rows))
        if table == "line":
            rated = [rows.max_i_ka * rows.df * rows.parallel] * 3
        elif table == "trafo":
            rated_mva = rows.sn_mva * rows.df * rows.parallel
            rated = [rated_mva / np.sqrt(3) / rows[f"vn_{side}_kv"] for side in ("hv", "lv", "lv")]
        else:
            sides = ("hv", "mv", "lv")
            rated = [rows[f"sn_{side}_mva"] / np.sqrt(3) / rows[f"vn_{side}_kv"] for side in sides]
        winding = len(rows) if table == "trafo3w" else 0
        ends.append(
            np.column_stack([from_end[own], to_end[own + winding], to_end[own + 2 * winding]])
        )
        ratings.append(np.column_stack(rated).astype(float))
    rating = np.vstack(ratings)
    return np.vstack(ends), np.where(rating > 0, rating, np.inf)

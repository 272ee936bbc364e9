"""pandapower's voltages, loadings and losses, read off internal bus voltages."""

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV

from ...core.arrays import Floats, Ints
from ...core.compiled import compiled
from .newton import Phasors

BRANCH_TABLES = ("line", "trafo", "trafo3w")


class Meters:
    """One reading for each of `buses`, then one for each row of the branch tables.

    A reading is the largest of its gauges: one for a bus, and one for each live end of a branch.
    A gauge shows |a V_i + b V_j|, where i is its own bus and j the branch's other end.
    """

    def __init__(self, net: pandapower.pandapowerNet, buses: Ints) -> None:
        internal = net._ppc["internal"]
        self._base_mva = internal["baseMVA"]
        self.readings = len(buses) + sum(len(net[table]) for table in BRANCH_TABLES)
        # Ends are numbered from-sides first, then to-sides.
        sides = internal["branch"][:, [F_BUS, T_BUS]].real.astype(np.int64)
        end_buses = np.vstack([sides, sides[:, ::-1]])
        branch = np.arange(len(sides))
        columns = [
            np.asarray(internal[side][branch, at]).ravel()
            for side, own in (("Yf", sides), ("Yt", sides[:, ::-1]))
            for at in own.T
        ]
        admittance = np.vstack([np.column_stack(columns[:2]), np.column_stack(columns[2:])])
        admittance[end_buses[:, 0] == end_buses[:, 1]] /= 2  # both ends were summed in one entry

        rows, ends, rated_ka = _rated_ends(net)
        base_ka = self._base_mva / np.sqrt(3) / internal["bus"][end_buses[ends, 0], BASE_KV].real
        own_buses = net._pd2ppc_lookups["bus"][buses]
        self.reading = np.concatenate([np.arange(len(buses)), len(buses) + rows])
        """Each gauge's."""
        self.buses = np.vstack([np.column_stack([own_buses, own_buses]), end_buses[ends]])
        self.weights = np.vstack(
            [
                np.tile([1, 0j], (len(buses), 1)),
                admittance[ends] * (100 * base_ka / rated_ka)[:, None],
            ]
        )
        terminals = np.concatenate([ends, _live_ends(net, "impedance")[1]])
        self._terminals = end_buses[terminals], admittance[terminals]

    def read(self, voltage: Phasors) -> Floats:
        """Cases × readings: pu for buses, and percent for branches."""
        readings = np.zeros((len(voltage), self.readings))
        _read(self.reading, self.buses, self.weights, voltage, readings)
        readings[np.isnan(voltage[:, 0])] = np.nan
        return readings

    def losses_mw(self, voltage: Phasors) -> Floats:
        losses: Floats = _entering(*self._terminals, voltage) * self._base_mva
        return np.where(np.isnan(voltage[:, 0]), np.nan, losses)

    def gradients(self, voltage: Phasors, readings: Ints) -> tuple[Ints, Floats]:
        """For one case: each reading's two buses, and its gradient in their unknowns."""
        parts = self.weights * voltage[self.buses]
        total = parts.sum(axis=1)
        by_size = np.argsort(np.abs(total), kind="stable")
        gauge = np.full(self.readings, -1)
        gauge[self.reading[by_size]] = by_size  # the largest is written last
        gauge = gauge[readings]
        along = np.conj(parts) * (total / np.maximum(np.abs(total), 1e-300))[:, None]
        along = along[gauge] * (gauge >= 0)[:, None]
        return self.buses[gauge], np.stack([along.real, along.imag], axis=-1)


@compiled()
def _read(reading: Ints, buses: Ints, weights: Phasors, voltage: Phasors, out: Floats) -> None:
    for case in range(len(voltage)):
        for gauge in range(len(reading)):
            shown = weights[gauge, 0] * voltage[case, buses[gauge, 0]]
            shown += weights[gauge, 1] * voltage[case, buses[gauge, 1]]
            size = np.sqrt(shown.real**2 + shown.imag**2)
            out[case, reading[gauge]] = max(out[case, reading[gauge]], size)


@compiled()
def _entering(buses: Ints, admittance: Phasors, voltage: Phasors) -> Floats:
    power = np.zeros(len(voltage))
    for case in range(len(voltage)):
        for end in range(len(buses)):
            own, other = voltage[case, buses[end, 0]], voltage[case, buses[end, 1]]
            power[case] += (
                own * np.conj(admittance[end, 0] * own + admittance[end, 1] * other)
            ).real
    return power


def _live_ends(net: pandapower.pandapowerNet, table: str) -> tuple[Ints, Ints, Ints]:
    """A table's terminals that are in service: the row, the end's number, and the side."""
    in_service = net._ppc["internal"]["branch_is"]
    count, number = len(net[table]), np.cumsum(in_service) - 1
    sides = 3 if table == "trafo3w" else 2
    row, side = np.tile(np.arange(count), sides), np.repeat(np.arange(sides), count)
    # A three-winding transformer is three branches around a star point, which is no terminal.
    branch = net._pd2ppc_lookups["branch"].get(table, (0,))[0] + row + (sides == 3) * side * count
    live = in_service[branch]
    return row[live], (number[branch] + (side > 0) * in_service.sum())[live], side[live]


def _rated_ends(net: pandapower.pandapowerNet) -> tuple[Ints, Ints, Floats]:
    """Every live terminal: its row among all branch tables, its number, and its rating in kA."""
    found, first_row = [], 0
    for table in BRANCH_TABLES:
        rows = net[table]
        if table == "line":
            rated = [rows.max_i_ka * rows.df * rows.parallel] * 2
        elif table == "trafo":
            rated_mva = rows.sn_mva * rows.df * rows.parallel
            rated = [rated_mva / np.sqrt(3) / rows[f"vn_{side}_kv"] for side in ("hv", "lv")]
        else:
            sides = ("hv", "mv", "lv")
            rated = [rows[f"sn_{side}_mva"] / np.sqrt(3) / rows[f"vn_{side}_kv"] for side in sides]
        row, end, side = _live_ends(net, table)
        found.append((first_row + row, end, np.array(rated, dtype=float)[side, row]))
        first_row += len(rows)
    row, end, rating = map(np.concatenate, zip(*found, strict=True))
    return row, end, np.where(rating > 0, rating, np.inf)

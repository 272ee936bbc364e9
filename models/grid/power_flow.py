"""AC power flow of a network with charging load on top of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandapower
from numpy.typing import ArrayLike

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import InputError, suggest
from ..core.grid_section import Grid
from ..core.quiet import quiet_warnings
from .meters import BRANCH_TABLES, Meters
from .networks import element_names, load_network
from .newton import Newton, Phasors


@dataclass(frozen=True)
class Flows:
    """Power flows, a row a case. A case that diverged is all NaN."""

    readings: Floats
    """A column for each of `PowerFlow.names`: pu for a bus, percent for a line or transformer."""
    losses_mw: Floats

    @property
    def converged(self) -> Bools:
        return np.isfinite(self.losses_mw)


class PowerFlow:
    """A network with charging points. Loads are in MW, one for each of the `buses` given.

    `profile` scales the network's own loads, and leaves its generation as it is.
    """

    def __init__(self, grid: Grid, buses: Sequence[str], q_per_p: ArrayLike) -> None:
        self.net = net = load_network(grid.network)
        self.points = list(buses)
        self._own_scaling = net.load["scaling"].to_numpy(dtype=float, copy=True)
        self._q_per_p = np.broadcast_to(np.asarray(q_per_p, dtype=float), len(buses))
        index_of = dict(zip(element_names(net, "bus"), net.bus.index, strict=True))
        for bus in buses:
            if bus not in index_of:
                raise InputError(f"The network has no bus named {bus!r}: {suggest(bus, index_of)}")
        self._point_buses = np.array([index_of[bus] for bus in buses], dtype=np.int64)
        pandapower.create_loads(net, self._point_buses, p_mw=0.0)
        self._base_profile = self._first_converging_profile()

        supplied = net.res_bus["vm_pu"].dropna().index
        for bus in buses:
            if index_of[bus] not in supplied:
                raise InputError(f"Bus {bus!r} has no supply in this network: choose another bus.")
        self.bus_names = [name for name, index in index_of.items() if index in supplied]
        self._buses = np.array([index_of[name] for name in self.bus_names], dtype=np.int64)
        branches = [(table, name) for table in BRANCH_TABLES for name in element_names(net, table)]
        self.names = [*self.bus_names, *(name for _, name in branches)]
        self.kinds = np.array(
            ["bus"] * len(self.bus_names)
            + ["line" if table == "line" else "transformer" for table, _ in branches]
        )
        self._newton = self._checked_newton()

    @property
    def is_batched(self) -> bool:
        """Whether `run` solves all cases at once, or has to fall back on `confirm`."""
        return self._newton is not None

    def confirm(self, load_mw: ArrayLike, profile: ArrayLike = 1.0) -> Flows:
        """Each case through `pandapower.runpp`. Certificates use this."""
        loads, profiles = self._cases(load_mw, profile)
        readings = np.full((len(loads), len(self.names)), np.nan)
        losses_mw = np.full(len(loads), np.nan)
        for case, (load, scale) in enumerate(zip(loads, profiles, strict=True)):
            if self._runpp(load, scale):
                readings[case], losses_mw[case] = self._results()
        return Flows(readings, losses_mw)

    def run(self, load_mw: ArrayLike, profile: ArrayLike = 1.0) -> Flows:
        """The same as `confirm`, with all cases solved at once where the network allows."""
        if self._newton is None:
            return self.confirm(load_mw, profile)
        voltage = self._newton.voltages(self._injections(*self._cases(load_mw, profile)))
        return Flows(self._meters.read(voltage), self._meters.losses_mw(voltage))

    def slopes(self, load_mw: Floats, profile: float = 1.0) -> Floats:
        """Readings × charging points: the change per MW, at one case that converges."""
        if self._newton is None:
            step_mw = 1e-5 * max(np.abs(load_mw).max(), 1e-2)
            cases = np.vstack([load_mw, load_mw - step_mw * np.eye(len(load_mw))])
            readings = self.confirm(cases, profile).readings
            slopes: Floats = (readings[0] - readings[1:]).T / step_mw
            return slopes
        voltage = self._newton.voltages(self._injections(*self._cases(load_mw, profile)))[0]
        return self._meters.slopes(voltage, self._newton.voltage_slopes(voltage, self._per_mw))

    def _cases(self, load_mw: ArrayLike, profile: ArrayLike) -> tuple[Floats, Floats]:
        loads = np.atleast_2d(np.asarray(load_mw, dtype=float))
        return loads, np.broadcast_to(np.asarray(profile, dtype=float), len(loads))

    def _runpp(self, load_mw: Floats, profile: float) -> bool:
        loads, own = self.net.load, len(self._own_scaling)
        loads["scaling"] = np.concatenate([self._own_scaling * profile, np.ones(len(load_mw))])
        loads.loc[loads.index[own:], "p_mw"] = load_mw
        loads.loc[loads.index[own:], "q_mvar"] = load_mw * self._q_per_p
        with quiet_warnings():
            try:
                # Numba would take longer to compile than these power flows take to run.
                pandapower.runpp(self.net, numba=False, max_iteration=30)
            except pandapower.LoadflowNotConverged:
                return False
        return True

    def _results(self) -> tuple[Floats, float]:
        results = [self.net[f"res_{table}"] for table in BRANCH_TABLES]
        loadings = [table["loading_percent"].to_numpy(dtype=float) for table in results]
        loading = np.nan_to_num(np.concatenate(loadings), posinf=0)
        results.append(self.net.res_impedance)
        losses_mw = sum(float(table["pl_mw"].sum()) for table in results)
        return np.concatenate([self.net.res_bus["vm_pu"].loc[self._buses], loading]), losses_mw

    def _first_converging_profile(self) -> float:
        for profile in (1.0, 0.5, 0.0):
            try:
                if self._runpp(np.zeros(len(self._point_buses)), profile):
                    return profile
            except (UserWarning, ValueError, LookupError, ArithmeticError) as error:
                raise InputError(f"pandapower cannot run grid.network: {error}") from None
        raise InputError("The power flow of grid.network diverges even without charging: mend it.")

    def _checked_newton(self) -> Newton | None:
        """None for a network that needs more, such as one with voltage-dependent loads."""
        net, internal = self.net, self.net._ppc["internal"]
        if "V" not in internal or net.load.filter(like="const_").to_numpy().any():
            return None
        newton, self._meters = Newton(internal), Meters(net, self._buses)
        self._base_injection = np.array(internal["Sbus"])
        own = net.load.iloc[: len(self._own_scaling)]
        own_mva = (own.p_mw + 1j * own.q_mvar) * self._own_scaling * own.in_service
        self._per_profile = self._drawn(own.bus.to_numpy(dtype=int), own_mva.to_numpy(complex))
        self._per_mw = np.array(
            [
                self._drawn(self._point_buses[[point]], np.array([1 + 1j * q_per_p]))
                for point, q_per_p in enumerate(self._q_per_p)
            ]
        )
        trial_mw = np.full(
            len(self._point_buses), 1e-3 * np.abs(own_mva).sum() / len(self._point_buses)
        )
        trial = self._cases(trial_mw, 0.99 * self._base_profile)
        ours = self._meters.read(newton.voltages(self._injections(*trial)))
        allowed = np.where(self.kinds == "bus", 1e-7, 1e-3)
        return newton if (np.abs(ours - self.confirm(*trial).readings) <= allowed).all() else None

    def _drawn(self, buses: Ints, mva: Phasors) -> Phasors:
        """Loads as an injection at pandapower's internal buses."""
        internal_buses = self.net._pd2ppc_lookups["bus"][buses]
        supplied = (internal_buses >= 0) & (internal_buses < len(self._base_injection))
        injection = np.zeros_like(self._base_injection)
        np.subtract.at(injection, internal_buses[supplied], mva[supplied] / self.net.sn_mva)
        return injection

    def _injections(self, loads_mw: Floats, profiles: Floats) -> Phasors:
        own_change = np.outer(profiles - self._base_profile, self._per_profile)
        injections: Phasors = self._base_injection + own_change + loads_mw @ self._per_mw
        return injections

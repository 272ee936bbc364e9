"""The limits as smooth functions of the charging load, with first and second derivatives.

Each gauge of each limit gives a row, g = ±(|w|² − 1)/2 ≤ 0, where w = a V_i + b V_j is the
gauge's phasor as a share of its bound. Loads are kWh in a slot, at `nodes`: the buses that remain
of the charging points once closed switches have joined them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import compiled, inner
from ...core.cores import in_parts
from ..daily_profiles import KW_PER_MW
from ..feeder import Feeder
from ..flow.newton import Draws, Jacobian, Phasors, voltages

_VOLTAGE_STRETCH = 10.0  # a tenth of a pu is as much as a whole rating


class SmoothLimits:
    def __init__(self, feeder: Feeder, aim: Floats) -> None:
        """`aim` is the excess to stay within, slots × limits."""
        batch, limits = feeder.flow.batch, feeder.limits
        assert batch is not None
        self.equations, meters = batch.equations, batch.meters
        self.nodes, self.node_of_point = np.unique(batch.point_buses, return_inverse=True)
        self.kwh_per_pu = batch.base_mva * KW_PER_MW * feeder.horizon.step_hours
        self.draw = np.array([1, batch.q_per_p[0]]) * self.equations.is_free[self.nodes, ::-1]
        """Nodes × 2: how a node's load enters its two balances."""
        self._own = batch.own_draws(feeder.profiles)

        of_reading = sparse.csr_array(
            (np.ones(len(meters.reading)), (meters.reading, np.arange(len(meters.reading)))),
            (meters.readings, len(meters.reading)),
        )
        limit, gauge = of_reading[limits.readings].nonzero()
        is_voltage = np.abs(limits.weights[limit]) == 1
        is_held = is_voltage & ~self.equations.is_free[meters.buses[gauge, 0], 0]
        kept = ~is_held & meters.weights[gauge].any(axis=1)
        self.limit, gauge, is_voltage = limit[kept], gauge[kept], is_voltage[kept]
        """Each row's. A voltage that a generator holds has no row, as no load moves it."""
        weights, bounds = limits.weights[self.limit], limits.bounds[self.limit]
        self.sign = np.sign(weights) * np.where(is_voltage, _VOLTAGE_STRETCH, 1.0)
        self.per_excess = self.sign / (weights * bounds)
        self.is_voltage, self.is_concave = is_voltage, is_voltage & (weights > 0)
        self.buses, self.weights = meters.buses[gauge], meters.weights[gauge] / bounds[:, None]
        self.aim = self.per_excess * aim.take(self.limit, axis=1)
        pairs = self.buses[:, [0, 0, 1, 1]].ravel(), self.buses[:, [0, 1, 0, 1]].ravel()
        self.entries = self.equations.plan.entries(*pairs).reshape(-1, 2, 2)

    def at(self, load_kwh: Floats, near: "GridState | None" = None) -> "GridState":
        """`load_kwh` is slots × nodes."""
        draws = Draws(np.empty_like(self._own.constant), self._own.demand)
        voltage, excess = np.empty_like(draws.constant), np.empty(len(load_kwh))
        per_kwh = self.draw @ [1, 1j] / self.kwh_per_pu

        def solve(part: slice) -> None:
            draws.constant[part] = self._own.constant[part]
            _add_load(
                self.nodes, per_kwh, np.ascontiguousarray(load_kwh[part]), draws.constant[part]
            )
            start = None if near is None else near.voltage[part]
            voltage[part] = voltages(self.equations, draws.take(part), start)
            values = _values(self.buses, self.weights, self.sign, self.aim[part], voltage[part])
            excess[part] = (values / self.per_excess).max(axis=1, initial=-np.inf)
            excess[part][np.isnan(voltage[part, 0])] = np.nan

        in_parts(solve, *voltage.shape)
        return GridState(self, draws, voltage, self.aim, excess)


@dataclass
class GridState:
    """The network at one load, in some slots."""

    rows: SmoothLimits
    draws: Draws
    voltage: Phasors
    aim: Floats
    excess: Floats
    """Each slot's largest, beyond the aim. It is NaN where the flow diverges."""

    def take(self, slots: Ints) -> "GridState":
        parts = self.voltage[slots], self.aim[slots], self.excess[slots]
        return GridState(self.rows, self.draws.take(slots), *parts)

    @cached_property
    def values(self) -> Floats:
        """Slots × rows."""
        return _values(self.rows.buses, self.rows.weights, self.rows.sign, self.aim, self.voltage)

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.rows.equations, self.draws, self.voltage)

    @cached_property
    def _gradients(self) -> Floats:
        """Slots × rows × two buses × their two unknowns."""
        parts = self.rows.weights * self.voltage[:, self.rows.buses]
        along = np.conj(parts) * (self.rows.sign * (parts[..., 0] + parts[..., 1]))[..., None]
        gradients: Floats = np.ascontiguousarray(along).view(float).reshape(*parts.shape, 2)
        return gradients

    def gradient(self, multipliers: Floats) -> Floats:
        """Of Σ multiplier × g in the unknowns: slots × buses × 2."""
        total = np.zeros((*self.voltage.shape, 2))
        _spread(self.rows.buses, self._gradients, multipliers, total)
        gradient: Floats = total * self.rows.equations.is_free
        return gradient

    def change(self, unknowns: Floats) -> Floats:
        """The rows' change for a change in the unknowns."""
        return _gather(self.rows.buses, self._gradients, np.ascontiguousarray(unknowns))

    def prices(self, multipliers: Floats) -> Floats:
        """The change in Σ multiplier × g for a kWh more: slots × nodes."""
        at_nodes = self.jacobian.prices(self.gradient(multipliers))[:, self.rows.nodes]
        prices: Floats = np.einsum("snk,nk->sn", at_nodes, self.rows.draw) / self.rows.kwh_per_pu
        return prices

    def _is_reversed(self) -> Bools:
        """Slots × rows: the branches that more charging everywhere would relieve."""
        more = np.zeros((*self.voltage.shape, 2))
        more[:, self.rows.nodes] = self.rows.draw
        change = self.change(self.jacobian.response(more))
        is_reversed: Bools = (change < 0) & ~self.rows.is_voltage
        return is_reversed

    def newton_matrix(
        self, multipliers: Floats, stiffness: Floats, is_near: bool = False
    ) -> Floats:
        """[[H, Jᵀ], [J, 0]] as entries × slots × a tile, with the balances in kWh.

        H is the Hessian of the Lagrangian, plus stiffness × gradient × gradientᵀ for each row.
        Losses relieve an upper voltage limit, and a branch whose flow is reversed. That curves
        the wrong way, and would throw steps back and forth, so H leaves it out. Where the answer
        `is_near`, it keeps the branches', without which the last steps can be very many.
        """
        rows, equations, plan = self.rows, self.rows.equations, self.rows.equations.plan
        squared = np.where(rows.is_concave, 0.0, multipliers)
        convex = squared if is_near else np.where(self._is_reversed(), 0.0, squared)
        adjoint = self.jacobian.prices(self.gradient(convex))
        hessian = np.zeros_like(self.jacobian.blocks)
        _add_rows(
            rows.buses, rows.weights, rows.entries, self.voltage, self._gradients,
            convex * rows.sign, squared * rows.sign, stiffness, hessian,
        )  # fmt: skip
        _add_balances(
            plan.rows, plan.mirrored(), equations.admittance, self.voltage, adjoint, hessian
        )
        size = np.abs(self.voltage)[..., None]
        bend = equations.by_current * size + 4 * equations.by_impedance * size**2
        demand = np.stack([self.draws.demand.real, self.draws.demand.imag], axis=-1)
        hessian[:, : size.shape[1], 0, 0] += np.einsum("sbk,sbk->sb", adjoint * demand, bend)
        hessian *= equations.is_free[plan.rows, :, None] & equations.is_free[plan.columns, None, :]

        matrix = np.zeros((len(plan.rows), len(self.voltage), 4, 4))
        matrix[..., :2, :2] = hessian.transpose(1, 0, 2, 3)
        matrix[..., 2:, :2] = self.jacobian.blocks.transpose(1, 0, 2, 3) * rows.kwh_per_pu
        matrix[..., :2, 2:] = matrix[plan.mirrored(), :, 2:, :2].transpose(0, 1, 3, 2)
        return matrix.reshape(len(matrix), -1, 16)


@compiled()
def _add_load(nodes: Ints, per_kwh: Phasors, load_kwh: Floats, draws: Phasors) -> None:
    for slot in range(len(draws)):
        for node in range(len(nodes)):
            draws[slot, nodes[node]] += per_kwh[node] * load_kwh[slot, node]


@compiled()
def _values(buses: Ints, weights: Phasors, sign: Floats, aim: Floats, voltage: Phasors) -> Floats:
    values = np.empty((len(voltage), len(sign)))
    for slot in range(len(voltage)):
        for row in range(len(sign)):
            w = weights[row, 0] * voltage[slot, buses[row, 0]]
            w += weights[row, 1] * voltage[slot, buses[row, 1]]
            values[slot, row] = sign[row] * (w.real**2 + w.imag**2 - 1) / 2 - aim[slot, row]
    return values


@compiled()
def _spread(buses: Ints, gradients: Floats, multipliers: Floats, total: Floats) -> None:
    for slot in range(len(total)):
        for row in range(len(buses)):
            for end in range(2):
                for part in range(2):
                    slope = gradients[slot, row, end, part]
                    total[slot, buses[row, end], part] += multipliers[slot, row] * slope


@compiled()
def _gather(buses: Ints, gradients: Floats, unknowns: Floats) -> Floats:
    change = np.zeros((len(unknowns), len(buses)))
    for slot in range(len(unknowns)):
        for row in range(len(buses)):
            for end in range(2):
                for part in range(2):
                    slope = gradients[slot, row, end, part]
                    change[slot, row] += unknowns[slot, buses[row, end], part] * slope
    return change


@inner(forceinline=True)
def _add_form(block: Floats, plain: complex, mixed: complex) -> None:
    """Add the matrix of Re(plain × u × v + mixed × u × conj v)."""
    block[0, 0] += mixed.real + plain.real
    block[0, 1] += mixed.imag - plain.imag
    block[1, 0] -= mixed.imag + plain.imag
    block[1, 1] += mixed.real - plain.real


@compiled()
def _add_rows(
    buses: Ints,
    weights: Phasors,
    entries: Ints,
    voltage: Phasors,
    gradients: Floats,
    convex: Floats,
    squared: Floats,
    stiffness: Floats,
    hessian: Floats,
) -> None:
    """The second derivative of |w|²/2 is |Σ w_a u_a|² + Re(conj w × Σ w_a u_a²). The first
    is weighted by `squared`, and the second by `convex`."""
    for slot in range(len(voltage)):
        for row in range(len(buses)):
            i, j = buses[row, 0], buses[row, 1]
            parts = weights[row, 0] * voltage[slot, i], weights[row, 1] * voltage[slot, j]
            ends = 1 if i == j and weights[row, 1] == 0 else 2
            for a in range(ends):
                for b in range(ends):
                    block = hessian[slot, entries[row, a, b]]
                    _add_form(
                        block,
                        convex[slot, row] * parts[a] * np.conj(parts[0] + parts[1]) * (a == b),
                        squared[slot, row] * parts[a] * np.conj(parts[b]),
                    )
                    for m in range(2):
                        for n in range(2):
                            square = gradients[slot, row, a, m] * gradients[slot, row, b, n]
                            block[m, n] += stiffness[slot, row] * square


@compiled()
def _add_balances(
    rows: Ints,
    mirrored: Ints,
    admittance: Phasors,
    voltage: Phasors,
    adjoint: Floats,
    hessian: Floats,
) -> None:
    """The second derivative of each term c_ij of a balance is c_ij (u_i + conj u_j)²."""
    for slot in range(len(voltage)):
        for entry in range(len(rows)):
            i, j = rows[entry], rows[mirrored[entry]]
            c = voltage[slot, i] * np.conj(admittance[entry] * voltage[slot, j])
            q = complex(adjoint[slot, i, 0], -adjoint[slot, i, 1]) * c
            _add_form(hessian[slot, i], q, 0j)
            _add_form(hessian[slot, j], np.conj(q), 0j)
            _add_form(hessian[slot, entry], 0j, q)
            _add_form(hessian[slot, mirrored[entry]], 0j, np.conj(q))

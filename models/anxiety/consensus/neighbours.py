"""Who talks to whom, and averaging by messages between neighbours alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Floats, Ints
from ...core.errors import InputError, listing, suggest
from ..scenario import Consensus

OPERATOR = None
_DISAGREEMENT_LEFT = 0.02  # by one averaging; later rounds make up for it


@dataclass(frozen=True)
class Message:
    """`OPERATOR` as the sender marks a broadcast, and as the receiver a report."""

    sender: str | None
    receiver: str | None
    content: Floats


Listener = Callable[[Message], None]


class Network:
    """Carries and counts every message. A `listener` is shown each one."""

    def __init__(
        self, names: Sequence[str], settings: Consensus, listener: Listener | None = None
    ) -> None:
        self.names, self.listener = names, listener
        self.messages = self.exchanges = 0
        first, second = _links(names, settings).T
        links = sparse.csr_array((np.ones(len(first)), (first, second)), (len(names),) * 2)
        links = ((links + links.T) > 0).astype(float)
        parts, part_of = connected_components(links, directed=False)
        if parts > 1:
            cut_off = listing(np.array(names, dtype=object)[part_of != part_of[0]])
            raise InputError(
                f"consensus.graph is disconnected, as no path leads from {names[0]} to {cut_off}: "
                "add a link."
            )
        self._senders, self._receivers = links.nonzero()
        laplacian = sparse.diags_array(links.sum(axis=1)) - links
        identity = sparse.eye_array(len(names))
        steps = _averaging_steps(laplacian.toarray())
        self._weights = [sparse.csr_array(identity - step * laplacian) for step in steps]

    def average(self, estimates: Floats) -> Floats:
        """Exchanges in which each EV (a row) moves its estimates towards its neighbours'."""
        for weights in self._weights:
            self.exchanges += 1
            self.messages += len(self._senders)
            if self.listener:
                for sender, receiver in zip(self._senders, self._receivers, strict=True):
                    self._show(sender, receiver, estimates[sender])
            estimates = weights @ estimates
        return estimates

    def broadcast(self, content: Floats) -> None:
        self.messages += 1
        self._show(OPERATOR, OPERATOR, content)

    def report(self, contents: Floats) -> None:
        """A row from each EV to the operator."""
        self.messages += len(contents)
        if self.listener:
            for sender, content in enumerate(contents):
                self._show(sender, OPERATOR, content)

    def _show(self, sender: int | None, receiver: int | None, content: Floats) -> None:
        if self.listener:
            ends = (None if end is None else self.names[end] for end in (sender, receiver))
            self.listener(Message(next(ends), next(ends), content.copy()))


def _links(names: Sequence[str], settings: Consensus) -> Ints:
    others = np.arange(1, len(names))
    if settings.graph == "complete" or (settings.graph == "ring" and len(names) < 3):
        return np.column_stack(np.triu_indices(len(names), 1))
    if settings.graph == "ring":
        return np.column_stack([[0, *others], [*others, 0]])
    if settings.graph == "star":
        return np.column_stack([0 * others, others])
    position = {name: index for index, name in enumerate(names)}
    for first, second in settings.graph:
        for name in (first, second):
            if name not in position:
                raise InputError(f"consensus.graph names no EV {name!r}: {suggest(name, names)}")
        if first == second:
            raise InputError(f"consensus.graph links {first} to itself: name two different EVs.")
    pairs = [(position[first], position[second]) for first, second in settings.graph]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def _averaging_steps(laplacian: Floats) -> list[float]:
    """Step sizes for x ← x − step × Laplacian x that, in turn, bring x near its mean.

    A step of 1/λ removes the disagreement of eigenvalue λ, so a graph with few distinct ones is
    averaged exactly. Any other takes Chebyshev's steps. Both depend only on the public graph.
    """
    eigenvalues = np.linalg.eigvalsh(laplacian)[1:]
    if not len(eigenvalues):
        return []
    low, high = eigenvalues[0], eigenvalues[-1]
    degree = int(np.ceil(np.sqrt(high / low) * np.log(2 / _DISAGREEMENT_LEFT) / 2))
    distinct = eigenvalues[np.diff(eigenvalues, prepend=0) > 1e-9 * low]
    if len(distinct) <= degree:
        steps, probe = _stable_order(distinct), np.cos(np.arange(len(laplacian)) ** 2)
        for step in steps:
            probe = probe - step * laplacian @ probe
        if np.ptp(probe) < 1e-13:  # some spectra magnify rounding, which would stall the rounds
            return steps
    angles = np.pi * (np.arange(degree) + 0.5) / degree
    return _stable_order((high + low) / 2 + (high - low) / 2 * np.cos(angles))


def _stable_order(roots: Floats) -> list[float]:
    """Their reciprocals in Leja's order, in which the estimates on the way stay small."""
    steps, score, chosen = [], np.zeros(len(roots)), int(np.argmax(roots))
    for _ in roots:
        steps.append(1 / float(roots[chosen]))
        score += np.log(np.abs(roots - roots[chosen]) + 1e-300)
        score[chosen] = -np.inf
        chosen = int(np.argmax(score))
    return steps

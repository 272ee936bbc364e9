"""The step size that the operator broadcasts in each round of the consensus."""

from collections.abc import Iterator
from itertools import cycle, repeat

_BASES = (0.04, 0.3, 0.04, 0.01)
_FIRST_ROUNDS_OF_A_BASE = 25
_GROWTH_OF_ROUNDS = 1.03
_IMBALANCE = 4.0
_CORRECTION = 1.2
_FADING = 0.97


class StepSize:
    """The best step depends on private data, so several are tried in turn, each for longer.

    With almost linear costs, prices may also have to travel far while no plan moves, or plans
    while no price does. A boost from the balance of the residuals crosses such flats, and fades.
    """

    def __init__(self, price_per_kwh_of_overload: float) -> None:
        self._scale, self._bases, self._boost = price_per_kwh_of_overload, _bases(), 1.0
        self.stiffness = self._scale * next(self._bases)

    def update(self, overload_per_ev_kwh: float, price_error: float) -> None:
        price_change = self.stiffness * overload_per_ev_kwh
        if price_change > _IMBALANCE * price_error:
            self._boost = min(self._boost * _CORRECTION, 1e5)
        elif price_error > _IMBALANCE * price_change:
            self._boost = max(self._boost / _CORRECTION, 1e-3)
        else:
            self._boost **= _FADING
        self.stiffness = self._scale * next(self._bases) * self._boost


def _bases() -> Iterator[float]:
    for turn, base in enumerate(cycle(_BASES)):
        yield from repeat(base, round(_FIRST_ROUNDS_OF_A_BASE * _GROWTH_OF_ROUNDS**turn))

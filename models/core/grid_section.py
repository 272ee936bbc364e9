"""The `[grid]` section, which every game shares."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationInfo, model_validator

from .fields import Name, NonNegative, Number, PerSlot, Positive, Section, Series, reader_of
from .players import Player
from .problems import KeyProblemError

BUS_REQUIRED = "is required with a [grid] section"


class EmbeddedNetwork(Section):
    """A network read from a file, kept whole so that a saved result needs no other file."""

    name: str
    pandapower_json: str


def _read_network(value: Any, info: ValidationInfo) -> Any:
    is_name = isinstance(value, str) and value.isidentifier()
    if is_name or isinstance(value, EmbeddedNetwork):
        return value
    if isinstance(value, dict) and "pandapower_json" in value:
        return value
    return reader_of(info).network(value)


class Grid(Section):
    """The network and its limits."""

    network: Annotated[str | EmbeddedNetwork, BeforeValidator(_read_network)]
    """A pandapower network by name, its JSON or Excel file, or a MATPOWER case."""
    vm_min_pu: Positive = 0.9
    """Lowest voltage allowed at any bus."""
    vm_max_pu: Positive = 1.1
    """Highest voltage allowed at any bus."""
    line_loading_max_percent: Positive | None = None
    """Highest loading allowed on any line. Left out, lines are reported but not limited."""
    transformer_loading_max_percent: Positive | None = None
    """Highest loading allowed on any transformer. Left out, likewise."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise KeyProblemError(("vm_min_pu",), f"must be below vm_max_pu ({self.vm_max_pu})")
        return self


class TimedGrid(Grid):
    """The network under a game that is played over time slots."""

    line_loading_max_percent: Positive = 100.0
    """Highest loading allowed on any line."""
    transformer_loading_max_percent: Positive = 100.0
    """Highest loading allowed on any transformer."""
    load_profile: Annotated[Series, PerSlot("", NonNegative)] = 1.0
    """Factor on the network's own load in each slot."""
    q_per_p: Number = 0.0
    """Reactive power drawn per unit of charging power."""


class GridPlayer(Player):
    """A player who draws power at one bus."""

    bus: Name | None = None
    """Name of the bus where the player charges. Required with a `[grid]` section."""

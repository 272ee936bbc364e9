"""pandapower networks, and the names by which scenarios know their parts."""

import copy
import inspect
import random
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pandapower
import pandapower.networks

from ..core.errors import InputError, suggest
from ..core.grid_section import EmbeddedNetwork
from .embedded import parse_embedded


def load_network(network: str | EmbeddedNetwork) -> pandapower.pandapowerNet:
    """A copy that the caller may change."""
    return copy.deepcopy(_cached_network(network))


def element_names(net: pandapower.pandapowerNet, table: str) -> list[str]:
    """A table's own names where they tell its rows apart, and otherwise names that do."""
    rows = net[table]
    names = [_as_text(name) for name in rows["name"]]
    if rows["name"].notna().all() and "" not in names and len(set(names)) == len(names):
        return names
    if table == "bus":
        return [str(index) for index in rows.index]
    bus_name = dict(zip(net.bus.index, element_names(net, "bus"), strict=True))
    first, last = ("from_bus", "to_bus") if table == "line" else ("hv_bus", "lv_bus")
    ends = [f"{bus_name[a]}-{bus_name[b]}" for a, b in zip(rows[first], rows[last], strict=True)]
    repeated = {name for name in ends if ends.count(name) > 1} if len(set(ends)) < len(ends) else ()
    return [f"{n} #{i}" if n in repeated else n for n, i in zip(ends, rows.index, strict=True)]


def _as_text(name: Any) -> str:
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


@lru_cache(maxsize=4)
def _cached_network(network: str | EmbeddedNetwork) -> pandapower.pandapowerNet:
    if isinstance(network, EmbeddedNetwork):
        return parse_embedded(network)
    makers = _network_makers()
    if network not in makers:
        raise InputError(f"grid.network {network!r} is unknown: {suggest(network, makers)}")
    # The Kerber networks draw their cable lengths from the global generator.
    state = random.getstate()
    random.seed(0)
    try:
        return makers[network]()
    finally:
        random.setstate(state)


def _network_makers() -> dict[str, Callable[[], pandapower.pandapowerNet]]:
    return {
        name: maker
        for name, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(maker).parameters.values()
        )
    }

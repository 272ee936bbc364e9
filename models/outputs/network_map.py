"""A drawing of the network, with each bus shaded by its voltage."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import networkx
import numpy as np
import pandapower.topology
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from ..core.grid_section import Grid
from ..grid.networks import element_names, load_network
from . import style

_MOST_NAMED_BUSES = 40


def network_diagram(
    grid: Grid, vm_pu: Mapping[str, float], labels: Sequence[tuple[str, str]], title: str
) -> Figure:
    """`vm_pu` is by bus name, and each of `labels` is a bus name with text to put beside it."""
    net = load_network(grid.network)
    graph = pandapower.topology.create_nxgraph(net, multi=False)
    place = _places(net, graph)
    index_of = dict(zip(element_names(net, "bus"), net.bus.index, strict=True))
    figure, (axes,) = style.new_figure(title)
    figure.set_figheight(5)
    edges = [(place[a], place[b]) for a, b in graph.edges]
    axes.add_collection(LineCollection(edges, colors="0.45", linewidths=1.2, zorder=1))
    is_small = len(vm_pu) <= _MOST_NAMED_BUSES
    x, y = np.array([place[index_of[bus]] for bus in vm_pu]).T
    dots = axes.scatter(
        x, y, 190 if is_small else 20, list(vm_pu.values()), cmap="cividis", edgecolors="black"
    )
    figure.colorbar(dots, label="Voltage (pu)", shrink=0.8)
    sources = np.array([place[bus] for bus in [*net.ext_grid.bus, *net.gen.bus] if bus in place])
    axes.scatter(*sources.T, 420, marker="s", fc="none", ec="black", label="generator or supply")
    for bus in vm_pu if is_small else ():
        if len(bus) > 2:
            axes.annotate(
                style.plain(bus), place[index_of[bus]], (11, 7), textcoords="offset points"
            )
        else:  # a number fits inside its dot, where no neighbour hides it
            ink = "white" if dots.norm(vm_pu[bus]) < 0.5 else "black"
            inside = {"ha": "center", "va": "center", "fontsize": 8, "color": ink}
            axes.annotate(style.plain(bus), place[index_of[bus]], **inside)
    for bus in dict.fromkeys(bus for bus, _ in labels):
        text = "\n".join(style.plain(label) for at, label in labels if at == bus)
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.3"}
        below = {"textcoords": "offset points", "ha": "center", "va": "top", "fontsize": 9}
        axes.annotate(text, place[index_of[bus]], (0, -14), bbox=box, **below)
    axes.margins(0.12)
    axes.set_axis_off()
    figure.legend(loc="outside lower center", frameon=False, markerscale=0.5)
    return figure


def _places(net: pandapower.pandapowerNet, graph: networkx.Graph) -> dict[int, Any]:
    """The network's own coordinates, or a layout where it lacks them or its buses would overlap."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        own = np.array([json.loads(net.bus.geo[bus])["coordinates"][:2] for bus in graph], float)
        if len(own) > _MOST_NAMED_BUSES or pdist(own).min() > 0.03 * np.ptp(own, axis=0).max():
            return dict(zip(graph, own, strict=True))
    layout = networkx.spectral_layout if len(graph) > 500 else networkx.kamada_kawai_layout
    return dict(layout(graph, weight=None))

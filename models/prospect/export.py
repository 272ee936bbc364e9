"""The game of start times as a Gambit .nfg file, in its payoff format."""

import re
from collections.abc import Iterable
from typing import TextIO
from urllib.parse import quote

import numpy as np

from ..core.errors import InputError
from ..core.result import Result
from ..core.summary import format_cell

_PLAIN_SIGNS = " !#$&'()*+,/:;<=>?@[]^`{|}"


def export(result: Result, stream: TextIO) -> None:
    """Payoffs are minus the costs. Gambit lists profiles with the first player's start fastest."""
    if not result.metrics["pure_equilibria_complete"]:
        raise InputError(
            f"An .nfg file needs all {format_cell(result.metrics['subgames'])} subgames, and only "
            "some were solved: raise max_subgames, or shrink the game with latest_start."
        )
    names, starts = result.tables["aggregators"]["name"].tolist(), result.tables["starts"]
    subgames = result.tables["subgames"]
    order = np.lexsort(subgames[[f"start_{name}" for name in names]].to_numpy().T)
    payoffs = 0.0 - subgames[[f"cost_{name}" for name in names]].to_numpy()[order]
    strategies = [_braced(starts["time"][starts["name"] == name]) for name in names]
    title = result.scenario.description or "Start times of aggregators"

    stream.write(f"NFG 1 R {_quoted(title)} {_braced(names)}\n")
    stream.write("{\n" + "\n".join(strategies) + "\n}\n")
    stream.write(f"{_quoted('Strategies are start times. Payoffs are minus the costs.')}\n\n")
    for row in payoffs:
        stream.write(" ".join(np.format_float_positional(p, trim="-") for p in row) + "\n")


def _quoted(text: str) -> str:
    """Gambit takes only ASCII with single spaces inside. The rest is spelled as in a URL."""
    spelled = quote(text, safe=_PLAIN_SIGNS)
    return '"' + re.sub(r"^ | $|(?<= ) ", "%20", spelled) + '"'


def _braced(labels: Iterable[str]) -> str:
    return "{ " + " ".join(map(_quoted, labels)) + " }"

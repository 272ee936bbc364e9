"""A few lines that say which game and scenario a model is of."""

import textwrap
from collections.abc import Iterator

from .fields import Section
from .game import Game
from .players import Players
from .scenario import Scenario

_LONGEST_VALUE = 60  # longer text is data, such as a whole network


def heading(game: Game, scenario: Scenario) -> str:
    lines = [
        f"Game: {game.name}, {game.title}",
        *([f"Paper: {game.paper}"] if game.paper else []),
        *([f"Scenario: {scenario.description}"] if scenario.description else []),
        f"Scenario keys: {', '.join(_settings(scenario))}",
    ]
    wrapper = textwrap.TextWrapper(96, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, lines))


def _settings(section: Section, prefix: str = "") -> Iterator[str]:
    """The keys that hold one value, as `--set` takes them, and the length of each list."""
    for key, value in section:
        if isinstance(value, Section):
            yield from _settings(value, f"{prefix}{key}.")
        elif isinstance(value, Players):
            yield f"{prefix}{key}=[{len(value)} listed]"
        elif isinstance(value, str | int | float) and key not in ("format", "model", "description"):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            if len(text) <= _LONGEST_VALUE:
                yield f"{prefix}{key}={text}"

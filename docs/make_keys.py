"""Write keys.md from the scenario classes: `python docs/make_keys.py`."""

from collections.abc import Iterable
from pathlib import Path

from evgames.core.fields import Section
from evgames.core.grid_section import TimedGrid
from evgames.core.keys import Key, keys_of
from evgames.core.scenario import Scenario, TimedScenario
from evgames.inputs import reference_keys
from evgames.registry import games

PAGE = Path(__file__).with_name("keys.md")
INTRODUCTION = """# Keys

`a.b` is the key `b` under `[a]`, or under each `[[a]]`. A key marked required is so only if its
table is there. [Scenarios](scenarios.md) says how to write each kind of value. This page is
written from the scenario classes by `python docs/make_keys.py`.
"""
FILE_REFERENCES = {
    "A series from a file": reference_keys.SeriesReference,
    "Profiles from a file": reference_keys.ProfilesReference,
    "A fitted price slope": reference_keys.SlopeReference,
    "Players from a table": reference_keys.PlayersReference,
    "Players from a session log": reference_keys.SessionsReference,
    "Trips from a file": reference_keys.TripsReference,
}


def section(title: str, keys: Iterable[Key]) -> str:
    rows = [(f"`{key.path}`", key.kind, key.default, key.meaning) for key in keys]
    lines = [("Key", "Kind", "Default", "Meaning"), ("---",) * 4, *rows]
    table = "".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |\n" for row in lines)
    return f"\n## {title}\n\n{table}"


def own_keys(section_class: type[Section], shared: list[Key]) -> list[Key]:
    return [key for key in keys_of(section_class) if key not in shared and key.path != "model"]


def page() -> str:
    common = list(keys_of(Scenario))
    timed = own_keys(TimedScenario, common)
    parts = [section("Every game", common), section("Games with time slots", timed)]
    shared = [*common, *timed, *keys_of(TimedGrid, "grid.")]
    for game in games():
        scenario_class = game.scenario_class()
        has_slots = issubclass(scenario_class, TimedScenario)
        parts.append(section(game.name, own_keys(scenario_class, shared if has_slots else common)))
    of_any_file = list(keys_of(reference_keys.TableReference))
    parts.append(section("Any file", of_any_file))
    for title, reference in FILE_REFERENCES.items():
        is_profiles = reference is reference_keys.ProfilesReference
        keys = own_keys(
            reference, list(keys_of(reference.__base__)) if is_profiles else of_any_file
        )
        # A slope's price and demand are references themselves, whose keys stand above.
        parts.append(section(title, [key for key in keys if "." not in key.path]))
    return INTRODUCTION + "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

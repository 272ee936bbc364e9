"""Models as .lp, .nl and .mps files whose names say what they are."""

import re
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter

from ..core.errors import InputError
from .changed.restating import restate

ENDINGS = (".lp", ".nl", ".mps")
_LONGEST_LABEL = 200  # the LP format allows 255 characters


def check_export_path(path: Path, game_endings: Sequence[str] = ()) -> None:
    *endings, last = [*ENDINGS, *game_endings]
    if path.suffix.lower() not in (*endings, last):
        raise InputError(
            f"Cannot export to {path.name}: end the name in {', '.join(endings)} or {last}."
        )
    if path.is_dir():
        raise InputError(f"Cannot export to {path}, which is a folder: name a file.")


def export_model(model: pyo.Block, path: Path) -> None:
    """Write `model`, and for .nl its .row and .col too."""
    check_export_path(path)
    write = {".lp": _write_lp, ".nl": _write_nl, ".mps": _write_mps}[path.suffix.lower()]
    model = restate(model, with_separate_sets=True).model
    with staged(path) as draft:
        try:
            write(model, draft)
        except (ValueError, RuntimeError) as error:
            reason = " ".join(str(error).split())[:200]
            raise InputError(
                f"Cannot export this model to {path.name} ({reason}): try .nl."
            ) from None


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A draft's path. It and its siblings replace earlier files only once they are whole."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".evgames-") as scratch:
            yield Path(scratch) / path.name
            for written in Path(scratch).iterdir():
                written.replace(path.parent / written.name)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


class _Labeler:
    """`energy_balance(ev3)` in characters that every reader takes. No two labels are the same."""

    def __init__(self) -> None:
        self._label_of: dict[int, str] = {}
        self._uses: dict[str, int] = {}

    def __call__(self, component: Any) -> str:
        if id(component) not in self._label_of:
            label = self._spell(component)[:_LONGEST_LABEL]
            uses = self._uses[label] = self._uses.get(label, 0) + 1
            self._label_of[id(component)] = label if uses == 1 else f"{label}#{uses}"
        return self._label_of[id(component)]

    def _spell(self, component: Any) -> str:
        whole = component.parent_component()
        label = _plain(whole.local_name)
        if whole.is_indexed():
            index = component.index()
            label += f"({','.join(map(_plain, index if isinstance(index, tuple) else [index]))})"
        block = component.parent_block()
        is_nested = block is not None and block.parent_block() is not None
        return f"{self._spell(block)}.{label}" if is_nested else label


def _plain(part: object) -> str:
    letters = unicodedata.normalize("NFKD", str(part))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"\W", "_", unaccented, flags=re.ASCII)


def _without_row_prefixes(text: str) -> str:
    """Pyomo writes a row `x` as `c_e_x_`, and the two sides of a range as `r_l_x_` and `r_u_x_`."""
    text = re.sub(r"(?<!\S)c_[elu]_(\S+)_(?=[:\s])", r"\1", text)
    text = re.sub(r"(?<!\S)r_l_(\S+)_(?=[:\s])", r"\1.lower", text)
    return re.sub(r"(?<!\S)r_u_(\S+)_(?=[:\s])", r"\1.upper", text)


def _write_lp(model: pyo.Block, path: Path) -> None:
    with path.open("w", encoding="utf-8") as stream:
        LPWriter().write(model, stream, labeler=_Labeler())
    text = _without_row_prefixes(path.read_text(encoding="utf-8"))
    path.write_text(text.replace(" ^ 2", "^2"), encoding="utf-8")  # SCIP reads only `^2`


def _write_mps(model: pyo.Block, path: Path) -> None:
    model.write(str(path), format="mps", io_options={"labeler": _Labeler()})
    # Pyomo repeats the SOS heading before every set, which readers take for a new section.
    before, heading, sets = _without_row_prefixes(path.read_text()).partition("\nSOS\n")
    path.write_text(before + heading + sets.replace("\nSOS\n", "\n"))


def _write_nl(model: pyo.Block, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        # Presolve would drop rows and variables that the user expects to find by name.
        written = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    label = _Labeler()
    named = {".row": [*written.constraints, *written.objectives], ".col": written.variables}
    for ending, components in named.items():
        path.with_suffix(ending).write_text("".join(f"{label(c)}\n" for c in components))

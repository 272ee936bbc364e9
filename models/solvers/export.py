"""Models as .lp, .nl and .mps files whose names say what they are."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyomo.environ as pyo

from ..core.errors import InputError
from .changed.restating import restate
from .compiler import the_objective
from .files.legend import legend
from .files.writers import write_lp, write_mps, write_nl

_WRITERS = {".lp": write_lp, ".nl": write_nl, ".mps": write_mps}
ENDINGS = tuple(_WRITERS)


def check_export_path(path: Path, game_endings: Sequence[str] = ()) -> None:
    *endings, last = [*ENDINGS, *game_endings]
    if path.suffix.lower() not in (*endings, last):
        raise InputError(
            f"Cannot export to {path.name}: end the name in {', '.join(endings)} or {last}."
        )
    if path.is_dir():
        raise InputError(f"Cannot export to {path}, which is a folder: name a file.")


def export_model(model: pyo.Block, path: Path, heading: str | None = None) -> None:
    """Write `model`, and for .nl its .row and .col too. The heading is by default its `doc`."""
    check_export_path(path)
    model = restate(model, with_separate_sets=True).model
    the_objective(model)  # refuses a model with none, or several
    comments = legend(model, heading or model.doc or f"Model: {model.name}")
    with staged(path) as draft:
        try:
            _WRITERS[path.suffix.lower()](model, draft, comments)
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

import ast

import pytest

from evgames.registry import GAME_FOLDERS

ROOMS = ("scenario", "model", "solve", "certify", "summary", "figures", "reproduce")


def imported_packages(path, package_root):
    """The folders of the package that a file imports from, and its absolute imports."""
    package = path.relative_to(package_root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                yield (*base, *(node.module or alias.name).split("."))[0]


def test_no_file_imports_another_game_or_the_package_by_name(root):
    for path in (root / "models").rglob("*.py"):
        own = path.relative_to(root / "models").parts[0]
        forbidden = {*GAME_FOLDERS, "models", "evgames"} - {own}
        assert not forbidden & set(imported_packages(path, root / "models")), path


@pytest.mark.parametrize("game", GAME_FOLDERS)
def test_every_game_has_the_same_rooms(root, game):
    assert {path.stem for path in (root / "models" / game).glob("*.py")} >= set(ROOMS)
    assert "solvers" not in imported_packages(root / "models" / game / "model.py", root / "models")

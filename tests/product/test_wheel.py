"""A wheel built from a copy of the project, with the docs' sixth game added to it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest


@pytest.fixture(scope="module")
def project(root, fenced_blocks, tmp_path_factory):
    copy = tmp_path_factory.mktemp("project")
    for folder in ("models", "data"):
        shutil.copytree(root / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, copy)
    for _, mark, code in fenced_blocks("docs/architecture.md"):
        if mark.startswith("file: "):
            path = copy / mark.removeprefix("file: ")
            path.parent.mkdir(exist_ok=True)
            path.write_text(code, encoding="utf-8")
    registry = copy / "models" / "registry.py"
    registry.write_text(registry.read_text().replace('"prospect",', '"prospect", "crowding",'))
    return copy


@pytest.fixture(scope="module")
def installed(project, tmp_path_factory):
    """The folder that the wheel unpacks to."""
    target = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=project, check=True, capture_output=True)
    with zipfile.ZipFile(next(project.glob("dist/*.whl"))) as wheel:
        wheel.extractall(target)
    return target


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {
        path.relative_to(folder).as_posix() for path in found if "__pycache__" not in path.parts
    }


def test_the_wheel_holds_every_module_and_data_file(project, installed):
    data = {f"data/{name}" for name in files_in(project / "data")}
    assert files_in(installed / "evgames") == files_in(project / "models") | data
    assert "evgames = evgames.cli:main" in next(installed.glob("*/entry_points.txt")).read_text()


def test_the_sixth_game_runs_from_the_wheel_outside_the_checkout(installed, tmp_path):
    command = [sys.executable, "-m", "evgames", "--model=crowding", "--json", "--export=x.lp"]
    environment = {**os.environ, "PYTHONPATH": str(installed)}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    # Cournot: each of two buys worth / (3 × slope).
    assert json.loads(run.stdout)["tables"]["drivers"]["energy_kwh"] == pytest.approx([10, 10])
    assert "energy_kwh(player1)" in (tmp_path / "x.lp").read_text()

import contextlib
import itertools
import json
import os
from pathlib import Path

import pytest

from evgames import InputError
from evgames.outputs.folder import Folder

OLD = {"schedule.csv": "old schedule", "slots.csv": "old slots", "gone.svg": "old figure"}
NEW = {"schedule.parquet": "new schedule", "slots.csv": "new slots", "new.svg": "new figure"}


def write(path, files, label=""):
    kept = []
    with Folder(path, "result").replacing({"label": label}, kept) as draft:
        for name, text in files.items():
            (draft / name).write_text(text)
    return kept


def contents(path):
    return {f.name: f.read_text() for f in path.iterdir() if f.is_file() and f.stem != "result"}


def test_a_new_result_leaves_nothing_of_the_earlier_one(tmp_path):
    write(tmp_path, OLD)
    assert write(tmp_path, NEW) == []
    assert sorted(os.listdir(tmp_path)) == sorted([*NEW, "result.json"])  # noqa: PTH208
    assert contents(tmp_path) == NEW


def test_a_failure_while_writing_leaves_the_earlier_result(tmp_path):
    write(tmp_path, OLD, "old")
    with pytest.raises(KeyboardInterrupt), Folder(tmp_path, "result").replacing({}, []) as draft:
        (draft / "slots.csv").write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == OLD
    assert len(list(tmp_path.iterdir())) == len(OLD) + 1


def test_a_kill_at_any_step_leaves_one_whole_result_and_the_users_files(tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def dying_at(step, calls, real):
        def call(*arguments, **keywords):
            if next(calls) >= step:  # a killed process cleans nothing up either
                raise Killed
            return real(*arguments, **keywords)

        return call

    seen = []
    for step in range(30):
        path = tmp_path / str(step)
        write(path, OLD, "old")
        (path / "new.svg").write_text("mine")
        calls = itertools.count()
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("rename", "replace", "unlink", "rmdir", "fsync"):
                patch.setattr(os, name, dying_at(step, calls, getattr(os, name)))
            write(path, NEW, "new")
        seen.append(Folder(path, "result").read_index()["label"])
        whole = {"old": {**OLD, "new.svg": "mine"}, "new": {**NEW, "new.kept-1.svg": "mine"}}
        assert contents(path) == whole[seen[-1]]
    assert seen == sorted(seen, reverse=True)
    assert (seen[0], seen[-1], next(calls) < 30) == ("old", "new", True)


def test_the_users_files_are_never_lost(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "notes.txt").write_text("untouched")
    (tmp_path / "slots.csv").write_text("edited")
    (tmp_path / "slots.kept-1.csv").write_text("kept earlier")
    (tmp_path / "gone.svg").write_text("retouched")
    (tmp_path / "schedule.xlsx").write_text("would stand in for the new schedule")
    kept = write(tmp_path, NEW)
    assert contents(tmp_path) == {
        **NEW,
        "notes.txt": "untouched",
        "slots.kept-1.csv": "kept earlier",
        "slots.kept-2.csv": "edited",
        "gone.kept-1.svg": "retouched",
        "schedule.kept-1.xlsx": "would stand in for the new schedule",
    }
    assert len(kept) == 3


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "", "holds thesis.tex, and no result"),
        ("sweep.json", '{"format": 1, "files": {}}', "holds sweep.json, and no result"),
        ("result.json", '{"format": 1}', "was not written by --out"),
        ("result.json", "[1]", "was not written by --out"),
        ("result.json", '{"format": 1, "files": {"../thesis.tex": ""}}', "not written by --out"),
        ("result.json", "{", "not valid JSON"),
        ("result.json", '{"format": 2, "files": {}}', "upgrade evgames"),
    ],
)
def test_a_folder_that_is_not_ours_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        write(tmp_path, NEW)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: text}


def test_the_systems_clutter_does_not_make_a_folder_foreign(tmp_path):
    (tmp_path / ".DS_Store").write_text("")
    write(tmp_path, NEW)
    assert json.loads((tmp_path / "result.json").read_text())["files"].keys() == NEW.keys()


@pytest.mark.parametrize("place", ["file", "file/below", "x" * 300])
def test_a_folder_that_cannot_be_made_is_refused(tmp_path, place):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="name another"):
        Folder(tmp_path / place, "result").require_writable()


def test_checking_a_folder_leaves_no_trace(tmp_path):
    Folder(tmp_path / "a" / "b", "result").require_writable()
    assert not list(tmp_path.iterdir())


def test_the_draft_of_a_dead_process_is_cleared_away(tmp_path):
    abandoned = tmp_path / ".evgames-draft-999999999-x"
    abandoned.mkdir()
    (abandoned / "slots.csv").write_text("half")
    write(tmp_path, NEW)
    assert not abandoned.exists()


def test_the_working_folder_can_be_written_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path(), OLD)
    write(Path(), NEW)
    assert contents(Path.cwd()) == NEW

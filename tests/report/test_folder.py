import errno
import json
from pathlib import Path

import pytest

from mprk_cli import InputError, MPRKError
from mprk_cli.report.folder import result_folder

OUT = Path("out")


def publish(*names, text="new", error=None):
    with result_folder(OUT) as folder:
        for name in names:
            folder.new(name).write_text(text)
        summary = json.dumps({"format": 1, "files": folder.files})
        folder.new("summary.json").write_text(summary)
        if error:
            raise error


def snapshot():
    return {str(path): path.is_file() and path.read_text() for path in Path().rglob("*")}


def test_only_own_files_are_replaced():
    publish("a/data.csv", "b/data.csv", "plot.png", text="old")
    (OUT / "notes.txt").write_text("mine")
    (OUT / "a/fit.csv").write_text("mine")
    publish("c/data.csv", "plot.png")
    files = snapshot()
    assert json.loads(files.pop("out/summary.json"))["files"] == ["c/data.csv", "plot.png"]
    assert files == {
        **dict.fromkeys(("out", "out/a", "out/c"), False),
        **dict.fromkeys(("out/notes.txt", "out/a/fit.csv"), "mine"),
        **dict.fromkeys(("out/c/data.csv", "out/plot.png"), "new"),
    }


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failure_while_writing_changes_nothing(error):
    publish("a/data.csv", text="old")
    before = snapshot()
    with pytest.raises((KeyboardInterrupt, MPRKError)):
        publish("a/data.csv", error=error)
    assert snapshot() == before


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_rename_changes_nothing(monkeypatch, failing):
    publish("a/data.csv", "plot.png", text="old")
    before, calls, replace = snapshot(), iter(range(100)), Path.replace

    def flaky(source, target):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(MPRKError, match="No space left"):
        publish("b/data.csv", "plot.png")
    assert snapshot() == before


@pytest.mark.parametrize("name", ["summary.json", "plot.png", "a"])
def test_a_users_file_in_the_way_is_kept(name):
    OUT.mkdir()
    (OUT / name).write_text("mine")
    before = snapshot()
    with pytest.raises(InputError, match="in the way"):
        publish("a/data.csv", "plot.png")
    assert snapshot() == before


def test_an_edited_summary_cannot_reach_outside(tmp_path):
    publish()
    Path("precious").write_text("mine")
    (OUT / "link").symlink_to(tmp_path)
    listed = ["../precious", str(tmp_path / "precious"), "link/precious", "link", 5]
    (OUT / "summary.json").write_text(json.dumps({"format": 1, "files": listed}))
    publish()
    assert (OUT / "link/precious").read_text() == "mine"

"""A run is killed at each step of replacing its output, and the next one clears up."""

import itertools
import multiprocessing
import os
import signal

import pytest
from support.small_results import contents, write_files

import fdcarleman as fdc
from fdcarleman.files import atomic_write
from fdcarleman.output.staging import check_folder, staged

OLD, NEW = ("fields.png", "flow/flow_0.vtu"), ("fields.png", "forecast/forecast_0.vtu")


def killed(task, number, step):
    """Run a task in a child, which gets a signal before that one of its changes to the disk. Say if it came to that."""

    def child():
        steps = itertools.count()

        def signalling(change):
            def changed(*args, **options):
                if next(steps) == step:
                    os.kill(os.getpid(), number)
                return change(*args, **options)

            return changed

        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for name in ("replace", "mkdir", "rmdir", "unlink", "fsync"):
            setattr(os, name, signalling(getattr(os, name)))
        task()

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode in (0, -number)
    return process.exitcode != 0


def with_earlier_output(folder):
    write_files(folder, *OLD, text="old")
    write_files(folder / "failed", "history.png")
    (folder / "notes.txt").write_text("mine")
    return folder


def visible_files(folder):
    return {name: content for name, content in contents(folder).items() if content and name[0] != "."}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["TERM", "KILL"])
def test_one_whole_output_survives(tmp_path, number):
    old, new = (with_earlier_output(tmp_path / name) for name in ("old", "new"))
    write_files(new, *NEW)
    whole, seen = [visible_files(old), visible_files(new)], set()
    for step in itertools.count(step=1 if number == signal.SIGKILL else 3):
        folder = with_earlier_output(tmp_path / str(step))
        if not killed(lambda folder=folder: write_files(folder, *NEW), number, step):
            break
        assert number == signal.SIGKILL or visible_files(folder) in whole
        if step % 3 == 0 and number == signal.SIGKILL:  # mending may be cut short too
            killed(lambda folder=folder: check_folder(folder), number, step % 7)
        check_folder(folder)
        seen.add(whole.index(visible_files(folder)))
        assert not list(folder.rglob(".*"))
    assert seen == {0, 1}


def test_a_living_runs_folder_and_the_users_are_left_alone(tmp_path):
    (tmp_path / ".fdcarleman-my-notes").mkdir()
    with staged(tmp_path) as stage:
        (stage / "fields.png").write_text("new")
        check_folder(tmp_path)
    assert contents(tmp_path) == {"fields.png": b"new", ".fdcarleman-my-notes": False}


def test_a_killed_writers_file_is_cleared_by_the_next(tmp_path):
    def write():
        with atomic_write(tmp_path / "a.txt") as temporary:
            temporary.write_text("whole")

    assert killed(write, signal.SIGTERM, 3) and len(contents(tmp_path)) > 1
    write()
    assert contents(tmp_path) == {"a.txt": b"whole"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a" * 300, "a name"), ("a/" * 2000, "full path"), ("a\0", "null")],
    ids=["name", "path", "null"],
)
def test_a_path_that_the_system_refuses_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(fdc.InputError, match=cause):
        check_folder(tmp_path / name)

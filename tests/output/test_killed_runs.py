"""A run is killed at each step of replacing its output, and the next one clears up."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading

import pytest
from support.small_results import contents, write_files

import fdcarleman as fdc
from fdcarleman.output.staging import check_folder, staged
from fdcarleman.output.summary import write_summary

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
        try:
            task()
        except KeyboardInterrupt:  # a SIGTERM that was put off
            sys.exit(130)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode in (0, 130, -number)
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


def test_a_second_run_waits_for_a_living_one_and_leaves_the_users_folder_alone(tmp_path):
    (tmp_path / ".fdcarleman-my-notes").mkdir()
    second = threading.Thread(target=check_folder, args=[tmp_path])
    with staged(tmp_path) as stage:
        (stage / "fields.png").write_text("new")
        second.start()
        second.join(0.2)
        assert second.is_alive()
        write_summary(stage, {})
    second.join()
    assert contents(tmp_path).keys() == {"fields.png", "summary.json", ".fdcarleman-my-notes"}


def test_a_name_that_the_system_refuses_is_refused_before_the_work(tmp_path):
    with pytest.raises(fdc.InputError, match="too long"):
        check_folder(tmp_path / ("a" * 300))

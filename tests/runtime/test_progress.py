import logging
import sys

from mpi4py import MPI

from fdcarleman.runtime.log import log
from fdcarleman.runtime.progress import Progress


def test_a_loop_speaks_only_after_a_silence_and_says_the_time_left(monkeypatch, caplog, capsys):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("fdcarleman.runtime.log._last_message", 0.0)
    progress = Progress(MPI.COMM_SELF, "work")
    for clock[0] in (3.0, 10.0, 12.0):
        progress(clock[0] / 40)
    assert capsys.readouterr().err == "fdcarleman: work: 25% done, about 30 s left\n"

    with caplog.at_level(logging.INFO, "fdcarleman"):
        log(MPI.COMM_SELF, "other news")
        for clock[0] in (19.0, 30.0):
            progress(clock[0] / 300)
    assert caplog.messages == ["other news", "work: 10% done, about 4 min left"] and not capsys.readouterr().err

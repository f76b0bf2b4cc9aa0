import io
import logging
import sys
import time

import pytest
from mpi4py import MPI

from fdcarleman.runtime.log import log, logger
from fdcarleman.runtime.progress import progress_bar, with_progress


@pytest.mark.parametrize("is_terminal", [True, False])
def test_one_bar_runs_through_a_silence_and_gives_way_to_messages(monkeypatch, is_terminal):
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    monkeypatch.setattr(screen, "isatty", lambda: is_terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("fdcarleman.runtime.progress.TICK", 0.01)
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(screen)])
    with progress_bar():
        time.sleep(0.2)
        with progress_bar():
            for _ in with_progress(MPI.COMM_SELF, "work", "ab"):
                time.sleep(0.2)
        log(MPI.COMM_SELF, "news", logging.WARNING)
    shown = screen.getvalue()
    if is_terminal:
        assert "| preparing" in shown and "| work, 50%" in shown and " \rnews\n" in shown
        assert shown.count("\n") == 1 and shown.endswith("\r")
    else:
        assert shown == "news\n"

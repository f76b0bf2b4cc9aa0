"""Call a function in a child process, since VTK, meshio and Gmsh may print, crash or loop for ever on bad input."""

from __future__ import annotations

import os
import pickle
import pkgutil
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any


def call_in_child(function: str, *arguments: Any, seconds: int) -> Any:
    """Return the value of the function named "module:name", which only the child imports.

    Raises:
        ChildProcessError: The child died, or used more than `seconds` of processor time.
    """
    # A parallel h5py would otherwise start MPI in the child, which would claim to be this rank.
    environment = os.environ | {"MPI4PY_RC_INITIALIZE": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    roots = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, roots))
    with tempfile.NamedTemporaryFile() as answer:
        command = [sys.executable, "-P", "-X", "utf8", "-m", __name__, answer.name]
        task = pickle.dumps((function, arguments, seconds))
        if status := subprocess.run(command, env=environment, input=task, capture_output=True).returncode:
            fates = {-signal.SIGXCPU: "was stopped for taking too long", -signal.SIGKILL: "ran out of memory"}
            raise ChildProcessError(fates.get(status, "crashed"))
        return pickle.load(answer)  # our own child wrote it


def allow_seconds(seconds: int) -> None:
    """Extend the processor time of the child that calls this."""
    _limit_time(resource.getrlimit(resource.RLIMIT_CPU)[0] + seconds)


def _limit_time(seconds: int) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_CPU)
    resource.setrlimit(resource.RLIMIT_CPU, (seconds if most < 0 else min(seconds, most), most))


if __name__ == "__main__":
    function, arguments, seconds = pickle.load(sys.stdin.buffer)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _limit_time(seconds)
    Path(sys.argv[1]).write_bytes(pickle.dumps(pkgutil.resolve_name(function)(*arguments)))

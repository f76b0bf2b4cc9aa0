"""Runs that meet a limit, or that fail on one rank alone."""

import os
import subprocess
import sys

import flows
import numpy as np
import pytest
from support.paths import CHECKOUT, MESHES, TESTS

from fdcarleman.runtime.limits import shared_room, size_text

pytestmark = pytest.mark.long

PATH = os.pathsep.join(str(CHECKOUT / folder) for folder in (".", "tests", "tests/reference"))
IMPATIENT_COMMAND = (
    "import sys, fdcarleman.cli, fdcarleman.runtime.failure as f; f.GRACE_SECONDS = 2; sys.exit(fdcarleman.cli.main())"
)


def launch(*words):
    environment = os.environ | {"PYTHONPATH": PATH}
    return subprocess.run(list(map(str, words)), env=environment, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize(
    ("launcher", "faults"),
    [
        ("", "a_full_disk_at_an_unusual_path too_little_memory"),
        pytest.param(
            "mpiexec -n 2",
            "garbage_that_differs_between_ranks a_full_disk_at_an_unusual_path "
            "factors_are_freed a_failure_on_one_rank_is_raised_on_all",
            marks=pytest.mark.mpiexec,
        ),
    ],
    ids=["alone", "two ranks"],
)
def test_real_faults(tmp_path, launcher, faults):
    run = launch(*launcher.split(), sys.executable, TESTS / "support" / "faults.py", tmp_path, *faults.split())
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(("flag", "name", "blind"), [("--force", "f.npz", 2), ("-options_file", "options", 1)])
def test_a_file_that_only_the_first_rank_sees_ends_all_with_a_line_from_a_rank_that_failed(tmp_path, flag, name, blind):
    for folder in ("seeing", "blind"):
        (tmp_path / folder).mkdir()
    points = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    np.savez(tmp_path / "seeing" / "f.npz", points=points, force=points)
    (tmp_path / "seeing" / "options").touch()
    flows.data("test2").save(tmp_path / "data.npz")
    command = [sys.executable, "-c", IMPATIENT_COMMAND, "reconstruct", MESHES / "square.msh"]
    command += [tmp_path / "data.npz", "--out", tmp_path / "out", flag, name]
    seeing, others = (["-n", count, "-wdir", tmp_path / folder] for count, folder in ((1, "seeing"), (blind, "blind")))
    run = launch("mpiexec", *seeing, *command, ":", *others, *command)
    lines = [line for line in run.stderr.splitlines() if "fdcarleman" in line]
    assert run.returncode == 2 and 1 <= len(lines) <= blind
    assert all(name in line and "(on rank " in line for line in lines)
    assert not (tmp_path / "out").exists()


def test_a_limit_too_low_for_firedrake_is_one_line(tmp_path):
    run = launch(
        "sh", "-c", 'ulimit -v 500000; "$@"', "sh", sys.executable, "-m", "fdcarleman", "demo", "--out", tmp_path
    )
    assert run.returncode == 2 and run.stderr.count("\n") == 1 and "limit on memory" in run.stderr


@pytest.mark.parametrize(
    ("membership", "mount", "limit", "used", "unlimited"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "anon", "max"),
        ("5:cpu:/\n4:memory,hugetlb:/slurm/job_7/step_0\n0::/", "memory", "memory.limit_in_bytes", "total_rss", 2**63),
    ],
    ids=["cgroup v2", "cgroup v1"],
)
def test_the_limit_of_a_job_counts(tmp_path, membership, mount, limit, used, unlimited):
    job = f"sys/fs/cgroup/{mount}/slurm/job_7"
    files = {
        "proc/self/cgroup": membership,
        f"{job}/{limit}": 5000,
        f"{job}/memory.stat": f"{used}_huge 1\n{used} 1200",
        f"{job}/step_0/{limit}": unlimited,
        f"{job}0/{limit}": 10,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    room = shared_room(tmp_path)
    assert min(room.values()) == 3800 and room["machine"] > 1e6


def test_sizes_keep_their_digits():
    assert [size_text(count) for count in (-5, 4e4, 3.21e7, 6.3e10)] == ["0.0 kB", "40.0 kB", "32.1 MB", "63.0 GB"]

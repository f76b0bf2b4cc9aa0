"""The memory that a reconstruction will need, against what the machine has."""

from __future__ import annotations

import os
import resource
from pathlib import Path

from mpi4py import MPI

from fdcarleman.errors import InputError


def needed_bytes(
    nodes: float, block: int, columns: int, entries: float, factor_entries: float, out_of_core: bool
) -> float:
    """For a scalar matrix with these entries in one triangle and in its factor, and `columns` stored responses.

    Each entry becomes a dense time block. MUMPS keeps an indexed copy of the matrix, and its
    frontal matrices add about a quarter to the factor.
    """
    return block**2 * (24 * entries + (2 if out_of_core else 10) * factor_entries) + 8 * nodes * columns * (block + 8)


def available_bytes(comm: MPI.Comm) -> float:
    """What all the ranks together can still take, under the limits of the machine, the container and the process."""
    page = os.sysconf("SC_PAGE_SIZE")
    free = [_kilobytes("/proc/meminfo", "MemAvailable:") or page * os.sysconf("SC_PHYS_PAGES")]
    for limit, used in (("memory.max", "memory.stat"), ("memory/memory.limit_in_bytes", "memory/memory.stat")):
        if allowed := _number(Path("/sys/fs/cgroup", limit), ""):
            stat = Path("/sys/fs/cgroup", used)
            free.append(allowed - (_number(stat, "anon ") or _number(stat, "total_rss ")))
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(free) / machine.size
    machine.Free()
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        share = min(share, address_space - _kilobytes("/proc/self/status", "VmSize:"))
    return float(comm.allreduce(share))


def require_memory(comm: MPI.Comm, needed: float, degree: int) -> None:
    available = available_bytes(comm)
    if needed > available:
        lower = f"a degree below {degree}, " if degree > 2 else ""
        raise InputError(
            f"this reconstruction needs {needed / 1e9:.1f} GB of memory or more, and {available / 1e9:.1f} GB are "
            f"available; use a coarser mesh, {lower}fewer time_vectors or modes, more machines, "
            "or -fdc_velocity_mat_mumps_icntl_22 1 to keep the factor on disk"
        )


def _kilobytes(path: str, label: str) -> int:
    return 1024 * _number(Path(path), label)


def _number(path: Path, label: str) -> int:
    """The number after a label in a system file, or 0 where there is none."""
    try:
        lines = [line for line in path.read_text().splitlines() if line.startswith(label)]
        return int(lines[0].removeprefix(label).split()[0])
    except (OSError, IndexError, ValueError):
        return 0

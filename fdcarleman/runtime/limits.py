"""The memory that this process may still take. Importing this starts neither MPI nor PETSc."""

from __future__ import annotations

import errno
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from fdcarleman.errors import InputError

PETSC_ERR_MEM = 55
# By the controllers that /proc/self/cgroup names: the mount, the limit's file, and the use that cannot be reclaimed.
CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "anon "),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "),
}
PROCESS_LIMITS = {resource.RLIMIT_AS: "VmSize:", resource.RLIMIT_DATA: "VmData:"}


def shared_room(root: Path = Path("/")) -> dict[str, int]:
    """The bytes left on the machine, and in each control group around this process, such as a Slurm job's."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    room = {"machine": 1024 * _number(root / "proc/meminfo", "MemAvailable:") or physical}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, name = line.split(":", 2)
        for controller in CGROUPS.keys() & controllers.split(","):
            mount, limit, used = CGROUPS[controller]
            group = PurePosixPath(name.lstrip("/"))
            for folder in (root / mount / level for level in (group, *group.parents)):
                if allowed := _number(folder / limit, ""):
                    room[str(folder)] = allowed - _number(folder / "memory.stat", used)
    return room


def own_room() -> float:
    """The bytes left under `ulimit -v` and `ulimit -d`."""
    room = float("inf")
    for limit, used in PROCESS_LIMITS.items():
        if (allowed := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            room = min(room, allowed - 1024 * _number(Path("/proc/self/status"), used))
    return room


def size_text(count: float) -> str:
    """A number of bytes, in a unit that keeps its digits."""
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{max(count, 0) / unit:,.1f} {name}"


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a failed allocation, by Python, PETSc or the system, into an InputError. It also serves as a decorator."""
    try:
        yield
    except (MemoryError, OSError, RuntimeError) as error:
        by_system = isinstance(error, OSError) and error.errno == errno.ENOMEM
        if not (isinstance(error, MemoryError) or by_system or getattr(error, "ierr", None) == PETSC_ERR_MEM):
            raise
        raise InputError(
            "the memory ran out; raise the job's limit on memory, or use fewer readings or a coarser mesh"
        ) from error


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes()).splitlines()
    return []


def _number(path: Path, label: str) -> int:
    """The number after a label in a system file, or 0 where there is none."""
    try:
        return int([line for line in _lines(path) if line.startswith(label)][0].removeprefix(label).split()[0])
    except (IndexError, ValueError):
        return 0

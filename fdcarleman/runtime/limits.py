"""The machine, the job and `ulimit` each limit the memory. Importing this starts neither MPI nor PETSc."""

from __future__ import annotations

import errno
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fdcarleman.errors import InputError

# For cgroups v2 and v1, by their controller's name: the file of the limit, and the use that cannot be reclaimed.
CGROUPS = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def shared_room(root: Path = Path("/")) -> dict[str, int]:
    """Return the bytes left on the machine, and in each control group around this process, such as a Slurm job's."""
    room, membership = {"machine": psutil.virtual_memory().available}, root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, name = line.split(":", 2)
        for controller in CGROUPS.keys() & controllers.split(","):
            (limit, used), group = CGROUPS[controller], Path(name.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / controller / level for level in (group, *group.parents)):
                with suppress(OSError, ValueError):  # a group with no limit has no such file, or "max" in it
                    room[str(folder)] = int((folder / limit).read_text())
                    words = (folder / "memory.stat").read_text().split()
                    room[str(folder)] -= int(words[words.index(used) + 1])
    return room


def own_room() -> float:
    """Return the bytes left under `ulimit -v` and `ulimit -d`."""
    room, used = float("inf"), psutil.Process().memory_info()
    for limit, kind in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (allowed := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            room = min(room, allowed - getattr(used, kind))
    return room


def size_text(count: float) -> str:
    """Write a number of bytes in kB, MB or GB."""
    unit, name = (1e9, "GB") if count >= 1e9 else (1e6, "MB") if count >= 1e6 else (1e3, "kB")
    return f"{max(count, 0) / unit:,.1f} {name}"


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a failed allocation, by Python, PETSc or the system, into an InputError. It also serves as a decorator."""
    try:
        yield
    except (MemoryError, OSError, RuntimeError) as error:
        by_system = isinstance(error, OSError) and error.errno == errno.ENOMEM
        if not (isinstance(error, MemoryError) or by_system or getattr(error, "ierr", None) == 55):  # PETSC_ERR_MEM
            raise
        raise InputError(
            "the memory ran out; raise the job's limit on memory, or use fewer readings or a coarser mesh"
        ) from error

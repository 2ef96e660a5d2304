"""`usable_cores` counts the cores that a container or a batch system leaves to this process."""

import contextlib
import math
import os
import sys
from pathlib import Path

_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """Count the cores that this process may use: by its affinity, cgroups and Slurm's grant."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    grants = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    limits = [*(int(grant) for grant in grants if grant.isdecimal()), *map(_quota, _cgroups())]
    return min(limit for limit in (cores, *limits) if limit > 0)


def _cgroups() -> list[Path]:
    """Return the folders of the cgroups that this process is in, and of all their ancestors."""
    folders = []
    with contextlib.suppress(OSError, ValueError):
        entries = [line.split(":", 2) for line in (_PROCESS / "cgroup").read_text().splitlines()]
        groups = {name: Path(path) for _, names, path in entries for name in names.split(",")}
        for mount in os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines():
            _, _, _, root, point, *_, kind, _, _ = mount.split(" ")
            group = groups.get({"cgroup": "cpu", "cgroup2": ""}.get(kind, "none"))
            if group is not None and group.is_relative_to(root):
                inner = group.relative_to(root)
                folders += [point / part for part in (inner, *inner.parents)]
    return folders


def _quota(cgroup: Path) -> int:
    """Return a cgroup's quota in cores, rounded up, or 0 if it has none."""
    for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # Versions 2 and 1.
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in files).split())
            return math.ceil(quota / period)
    return 0

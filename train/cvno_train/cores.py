"""`usable_cores` counts the cores that a container or a batch system leaves to this process."""

import os
import sys


def usable_cores() -> int:
    """Count the cores that this process may use: by its affinity, cgroups and Slurm's grant."""
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        import joblib

        cores = joblib.cpu_count()
    grants = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    limits = [int(grant) for grant in grants if grant.isdecimal()]
    return min(limit for limit in (cores, *limits) if limit > 0)

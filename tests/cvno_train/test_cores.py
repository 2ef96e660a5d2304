"""The default number of workers is what a container or a batch system allows."""

import os
import sys

import pytest

from cvno_train.cores import usable_cores

V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"
PERIOD = {"a/cpu.cfs_period_us": "100000\n", "cpu.cfs_period_us": "100000\n"}


@pytest.mark.skipif(sys.platform != "linux", reason="cgroups and affinity are Linux's")
@pytest.mark.parametrize(
    ("group", "root", "kind", "files", "slurm", "cores"),
    [
        ("0::/a/b", "/", V2, {"a/b/cpu.max": "max 100000\n"}, {}, 64),
        ("0::/", "/", V2, {"cpu.max": "50000 100000\n"}, {}, 1),
        ("0::/a/b", "/", V2, {"a/cpu.max": "250000 100000", "a/b/cpu.max": "8000 1000"}, {}, 3),
        ("0::/a", "/", V2, {"a/cpu.max": "", "b/cpu.max": "1000 1000"}, {}, 64),
        ("4:cpu,cpuacct:/a/b", "/", V1, {"a/cpu.cfs_quota_us": "400000\n", **PERIOD}, {}, 4),
        ("4:cpu:/a", "/", V1, {"a/cpu.cfs_quota_us": "-1\n", **PERIOD}, {}, 64),
        ("4:cpu:/box/a", "/box", V1, {"a/cpu.cfs_quota_us": "200000", **PERIOD}, {}, 2),
        ("4:cpu:/box", "/box", V1, {"cpu.cfs_quota_us": "500000", **PERIOD}, {}, 5),
        ("0::/", "/", V2, {}, {"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        ("0::/", "/", V2, {}, {"SLURM_CPUS_PER_TASK": "", "SLURM_CPUS_ON_NODE": "12"}, 12),
        ("no such format", "/", V2, {}, {"SLURM_CPUS_ON_NODE": "128"}, 64),
    ],
)
def test_the_default_workers_heed_cgroups_and_slurm(
    group, root, kind, files, slurm, cores, tmp_path, monkeypatch
):
    mount = f"33 32 0:30 {root} {tmp_path} rw,relatime shared:9 - {kind}\n"
    for name, text in (files | {"cgroup": f"{group}\n", "mountinfo": mount}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("cvno_train.cores._PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    for name in "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE":
        monkeypatch.setenv(name, slurm.get(name, ""))
    assert usable_cores() == cores

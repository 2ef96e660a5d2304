"""The default number of workers is what a container or a batch system allows."""

import pytest

from cvno_train.system.parallel import usable_cores


@pytest.mark.parametrize(
    ("per_task", "on_node", "cores"),
    [("", "", 64), ("6", "12", 6), ("", "12", 12), ("", "128", 64), ("0", "4(x2)", 64)],
)
def test_the_default_workers_heed_the_system_and_slurm(per_task, on_node, cores, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", per_task)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", on_node)
    assert usable_cores() == cores

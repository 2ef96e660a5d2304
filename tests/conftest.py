"""What all tests share."""

import os
import uuid

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from cvno_baselines.simulation import cache
from cvno_train.cli import main

# Hypothesis tries the same few examples on every run, and keeps nothing between runs.
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,  # A first call compiles.
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def cache_of_its_own(tmp_path_factory):
    """Give the run one new cache, which its workers share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CVNO_CACHE_DIR", str(folder / "cache"))
        patch.setenv("COLUMNS", "1000")
        yield


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch, request):
    """Let `~` be a folder that is not there, so that no test can touch the user's own."""
    folder = tmp_path_factory.getbasetemp() / "homes" / uuid.uuid4().hex
    if not request.node.get_closest_marker("packaging"):  # There, pip needs its settings.
        monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())  # Or it lists all fonts anew.
        for name in ("HOME", "USERPROFILE"):
            monkeypatch.setenv(name, str(folder))
    return folder


@pytest.fixture
def empty_cache(tmp_path_factory, monkeypatch):
    """Give a test a cache of its own, so that it neither finds nor leaves any result."""
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("CVNO_CACHE_DIR", str(folder))
    cache.forget()
    yield folder
    cache.forget()


@pytest.fixture
def cvno(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder. Return its output, or its error if it `fails`."""
    monkeypatch.chdir(tmp_path)

    def run(*words, fails=False):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert status == fails, err
        if fails:
            assert "Traceback" not in err
            assert err.splitlines()[-1].startswith("cvno: error: ")
        return err.splitlines()[-1] if fails else out

    return run

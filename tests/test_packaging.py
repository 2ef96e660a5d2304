"""The project as users install it: into a new environment, away from the checkout."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[1]
README_EXAMPLE = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
COMPARE = ["compare", "--seeds", "4", "--burn-in", "200", "--slots", "400", "--max-slots", "400"]


def run(*command, cwd, check=True, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables
    ended = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0 or not check, ended.stderr
    return ended


def pythons():
    """Return the machine's interpreters that the project supports, by their versions."""
    folders = [*os.get_exec_path(), *Path.home().glob(".pyenv/versions/*/bin")]
    found = {}
    for path in (path for folder in folders for path in Path(folder).glob("python3.*")):
        version = re.fullmatch(r"python3\.(\d+)", path.name)
        works = (
            version and not run(path, "-c", "import ensurepip", cwd=ROOT, check=False).returncode
        )
        if works and int(version[1]) >= 10:
            found.setdefault(int(version[1]), path)
    return found | {sys.version_info.minor: sys.executable}


def built_wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


def install(folder, *requirements, python=sys.executable):
    run(python, "-m", "venv", "venv", cwd=folder)
    run(folder / "venv/bin/pip", "install", *requirements, cwd=folder)
    (folder / "train.py").write_text(README_EXAMPLE)  # A name that must not clash with ours.
    return folder / "venv/bin"


def prints_the_tables_row(ended):
    return re.search(r"^score +50\.24 .*^limits +keeps ", ended.stdout, re.M | re.S)


def test_the_wheel_works_without_torch_at_the_oldest_python_gymnasium_and_numpy(tmp_path):
    wheel, (_, oldest) = built_wheel(tmp_path), min(pythons().items())
    with zipfile.ZipFile(wheel) as archive:
        assert "cvno_baselines/learned/shipped/guided-0.1/best.npz" in archive.namelist()
    floors = re.findall(r'"(gymnasium|numpy)>=([\d.]+)', (ROOT / "pyproject.toml").read_text())
    scripts = install(
        tmp_path, wheel, *(f"{name}=={version}" for name, version in floors), python=oldest
    )
    assert len(floors) == 2
    assert "torch" not in run(scripts / "pip", "list", cwd=tmp_path).stdout

    assert prints_the_tables_row(run(scripts / "python", "train.py", cwd=tmp_path))
    compared = run(scripts / "cvno", *COMPARE, cwd=tmp_path)
    assert "PMCPlus" in compared.stdout and "[train]" in compared.stderr
    assert (tmp_path / "results/compare/report.html").exists()
    refused = run(scripts / "cvno", "train", cwd=tmp_path, check=False)
    assert refused.returncode == 1
    assert refused.stderr.count("\n") == 1 and "[train]" in refused.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.release
def test_the_wheel_works_with_pettingzoo_on_the_newest_python(tmp_path):
    _, newest = max(pythons().items())
    scripts = install(tmp_path, f"{built_wheel(tmp_path)}[pettingzoo]", python=newest)
    assert prints_the_tables_row(run(scripts / "python", "train.py", cwd=tmp_path))
    script = "import cvno_gym; print(*cvno_gym.competition_v0.parallel_env().reset()[0])"
    assert run(scripts / "python", "-c", script, cwd=tmp_path).stdout == "operator_0 operator_1\n"


@pytest.mark.release
def test_a_git_install_works_even_where_no_cache_can_be_written(tmp_path):
    scripts = install(
        tmp_path, "-c", ROOT / "constraints.txt", "--no-compile", f"git+{ROOT.as_uri()}"
    )
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    # Permissions do not stop root, but a file where the folder should be stops everyone.
    blocked = [path.parent / "__pycache__" for path in packages.glob("cvno_*/**/__init__.py")]
    for path in blocked:
        path.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.devnull)
    assert prints_the_tables_row(run(scripts / "python", "train.py", cwd=tmp_path, **nowhere))
    assert not list(tmp_path.rglob("*.nbc"))
    for path in blocked:
        path.unlink()
    assert "PMCPlus" in run(scripts / "cvno", *COMPARE, "--scenario", "small", cwd=tmp_path).stdout

    versions = json.loads((tmp_path / "results/compare/results.json").read_text())["versions"]
    assert versions["commit"] == run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()

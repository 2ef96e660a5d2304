"""How flags are read, and that no character makes a command fail."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cvno_gym
from cvno_train.cli import main, parse
from cvno_train.comparison.results import upgraded
from cvno_train.comparison.showing import paper_tables
from cvno_train.reports import latex, report

RESULTS = Path(__file__).parents[2] / "released/stored/results_1.json"
NAMES = ["ε-greedy λ=1", "Müller Đỗ ß", "代理 🚀", "run\udcff", "Ωάς²ﬁ q\u0301", "理" * 2000]


@pytest.fixture
def results(monkeypatch):
    """Make `cvno compare` find stored results, under awkward names."""
    stored = upgraded(json.loads(RESULTS.read_text("utf-8")))
    for row, name in zip(stored["agents"], NAMES, strict=True):
        row["name"] = row["agent"] = name
    monkeypatch.setattr("cvno_train.comparison.run.ComparisonRun.finish", lambda *_: stored)
    return stored


def encoded_output(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_help_and_errors_are_printed_in_any_encoding(monkeypatch, encoding):
    printed = encoded_output(monkeypatch, encoding)
    with pytest.raises(SystemExit, match="2"):
        main(["train", "--stepz\udcff"])
    assert "--steps" in printed()
    assert main(["train", "--set", "η=1"]) == 1
    assert ("'η'" if encoding == "utf-8" else r"'\u03b7'") in printed()
    with pytest.raises(SystemExit, match="0"):
        main(["train", "--help"])
    assert ("λ of" if encoding == "utf-8" else r"\u03bb of") in printed()


def test_any_name_is_printed_saved_and_drawn(results, tmp_path, monkeypatch):
    printed = encoded_output(monkeypatch, "cp1252")
    assert main(["compare", "--no-shipped", f"--out={tmp_path}"]) == 0
    assert "worst ÷ eta" in printed() and "Müller" in printed() and "warning" not in printed()
    saved = json.loads((tmp_path / "results.json").read_bytes())
    assert [row["name"] for row in saved["agents"]] == NAMES
    assert "代理 🚀" in (tmp_path / "report.html").read_text("utf-8")


def test_results_are_saved_before_they_are_printed(cvno, results, monkeypatch):
    def closed_pipe(table):
        raise BrokenPipeError

    monkeypatch.setattr("cvno_train.system.console.out.print", closed_pipe)
    monkeypatch.setattr("cvno_baselines.simulation.display.encode", lambda *_: b"")
    assert main(["compare", "--no-shipped"]) == 1
    assert Path("results/compare/report.html").exists()


def test_every_character_becomes_printable_ascii_in_latex():
    assert latex.escaped("ε-ü\n理") == r"$\varepsilon$-\"{u} \textless{}U+7406\textgreater{}"
    text = latex.escaped("".join(map(chr, range(0x10000))))
    assert text.isascii() and text.isprintable()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles(results, tmp_path):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    letters = "\n".join(latex.escaped(chr(code)) for code in range(0x2300))
    page = f"{start}\n{paper_tables.as_latex(results)}\n{letters}\n\\end{{document}}"
    (tmp_path / "page.tex").write_text(page, "ascii")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "page.tex"]
    subprocess.run(command, cwd=tmp_path, check=True)


def test_integer_flags_take_exponents(capsys):
    sweep = parse(["sweep", "--steps", "1e6", "--seeds", "1e3", "7", "--workers", "2.0"])
    assert repr((sweep.settings.steps, sweep.seeds, sweep.workers)) == "(1000000, (1000, 7), 2)"
    for text in ("1.5", "1e999", "nan"):
        with pytest.raises(SystemExit, match="2"):
            parse(["compare", "--slots", text])
        assert "not a whole number" in capsys.readouterr().err


def test_the_version_is_told(cvno):
    assert cvno("--version") == f"cvno-gym {cvno_gym.__version__}\n"


def test_stored_results_keep_their_scenario_and_scores_and_seven_digits_of_each_seed():
    row = {"score": {"mean": 1 / 3}, "samples": {"score": [200 / 3, None], "ratios": [[1e-9 / 3]]}}
    text = report.as_stored({"scenario": {"max_power": 1 / 3}, "agents": [row]})
    samples = {"score": [66.66667, None], "ratios": [[3.333333e-10]]}
    expected = {"scenario": {"max_power": 1 / 3}, "agents": [row | {"samples": samples}]}
    assert json.loads(text) == expected and len(text.split()) == 1

"""The figures and the LaTeX tables, from stored results with long-named agents added."""

import copy
import itertools
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from cvno_train.comparison.results import read_results
from cvno_train.comparison.showing.charts import figures_of
from cvno_train.comparison.showing.paper_tables import as_latex
from cvno_train.learning_curves import chart, showing
from cvno_train.reports import plotting

BENCHMARK = Path(__file__).parents[3] / "train/benchmark"
NAME = "[{}] Primal-dual recurrent soft actor-critic with attention"


def with_users(task, count):
    """Return a task's stored baselines, and `count` copies of one as the user's agents."""
    point = read_results(BENCHMARK / task / "results.json")
    baselines = [row for row in point["agents"] if row["baseline"]]
    names = [NAME.format(number) for number in range(count)]
    own = {"role": "guest", "baseline": False, "kind": "own"}
    users = [copy.deepcopy(baselines[0]) | own | {"name": name, "agent": name} for name in names]
    for row in baselines + users if point["rivals"] else ():
        row["against"] |= dict.fromkeys(names, row["itself"])
    return point | {"agents": baselines + users}


def study_of(point, name="buffer_size", values=(100, 200, 400, 800, 1600)):
    return {"points": [point | {"values": {name: value}} for value in values]}


def stored_curves():
    return json.loads((BENCHMARK / "ablation/curves.json").read_text())


def legend_of(figure):
    (legend,) = figure.legends
    return [" ".join(text.get_text().split()) for text in legend.get_texts()]


@pytest.mark.parametrize("narrow", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("task", ["paper", pytest.param("duopoly", marks=pytest.mark.slow)])
def test_ten_long_names_stand_whole_inside_each_figure_and_overprint_nothing(task, narrow):
    for figure in figures_of(with_users(task, 10), narrow).values():
        figure.draw_without_rendering()
        width, height = figure.get_size_inches()
        shrink = (3.5 if narrow else 7.16) / width  # To the IEEE's widths.
        texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
        if len(figure.axes) == 1:  # It has a row for each agent.
            texts += [*figure.axes[0].get_yticklabels(), *figure.axes[0].texts]
        said = "".join("".join(text.get_text() for text in texts).split())
        assert all(NAME.format(number).replace(" ", "") in said for number in range(10))
        assert height * shrink < 9.25 and min(text.get_size() for text in texts) * shrink > 5.9
        boxes = [text.get_window_extent() for text in texts]
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_twenty_agents_differ_in_grey():
    point = with_users("paper", 20)
    for figure in figures_of(point)["profit_delay"], figures_of(study_of(point))["study"]:
        markers = [line.get_marker() for line in figure.legends[0].legend_handles]
        marked = [marker for marker in markers if marker != "None"]
        assert len(set(marked)) == len(marked) > 20


def test_a_group_is_one_marker_and_one_row_at_its_mean_even_if_no_run_is_ranked():
    point = with_users("paper", 3)
    for run, profit in zip(point["agents"][-3:], (50, 51, 55), strict=True):
        run |= {"agent": "mine", "rank": None, "profit": {"mean": profit, "half_width": 0}}
    panel = figures_of(point)["profit_delay"].axes[0]
    (marker,) = (line for line in panel.lines if "mine" in line.get_label())
    assert (marker.get_label(), marker.get_ydata()) == ("mine (3 runs) (not ranked)", 52)
    assert not panel.texts
    assert re.search(r"mine \(3 runs\)\S*dagger.* 52.00 ", as_latex(point))


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("buffer_size", "buffer size (packets)"),
        ("trace.threshold", "trace: threshold"),
        (r"my_rate $\lambda_0$", r"my_rate $\lambda_0$"),
        ("$5 to $10", r"\$5 to \$10"),
        (r"$\nonsense$", r"\$\nonsense\$"),
    ],
)
def test_a_study_names_its_axis_in_words_and_draws_only_valid_mathematics(name, shown):
    figure = figures_of(study_of(with_users("paper", 1), name, (1, 2)))["study"]
    assert figure.axes[0].get_xlabel() == shown


def test_a_long_name_is_not_broken_inside_its_mathematics():
    assert r"$\alpha + \beta = 1$" in plotting.label(r"PPO with $\alpha + \beta = 1$", 12).split(
        "\n"
    )


def test_a_learner_that_never_learns_has_a_flat_regret_beside_pmcs():
    results = stored_curves()
    curve = results["learners"][0]["curve"]
    curve["regret"] = [(40 * np.array(curve["slots"])).tolist()]
    figure, reference = chart.figure(results), results["reference"]
    heights = [np.unique(np.round(line.get_ydata(), 6)) for line in figure.axes[1].lines]
    assert heights[0].tolist() == [40]
    assert heights[-1] == pytest.approx([reference["score"] - reference["pmc_score"]])
    assert "PMC" in legend_of(figure)


def test_a_table_is_plain_booktabs_with_true_minus_signs_and_a_label_of_its_own():
    point = with_users("paper", 1)
    text = as_latex(point | {"notes": ["Raise --slots.\n\\input{x}"]})
    table = "\n".join(line for line in text.splitlines() if not line.startswith("%"))
    assert "Raise" in text and "Raise" not in table and "resizebox" not in table
    random = next(row for row in point["agents"] if row["agent"] == "Random")
    assert f"$-${-random['score']['mean']:.2f} $\\pm$" in table and not re.search(r" -\d", table)
    others = as_latex(with_users("multi", 1)) + as_latex(study_of(point))
    labels = re.findall(r"\\label\{(tab:[\w-]+)\}", table + others)
    assert len(set(labels)) == len(labels) == 4


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_fits_the_width_of_an_ieee_page(tmp_path):
    points = [with_users(task, 10) for task in ("paper", "deadline", "duopoly")]
    tables = [*map(as_latex, [*points, study_of(points[0])]), showing.as_latex(stored_curves())]
    start = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\textwidth=7.16in"
    page = "\n".join([start, r"\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "page.tex").write_text(page, "ascii")
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "page.tex"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert r"Overfull \hbox" not in (tmp_path / "page.log").read_text("latin-1")

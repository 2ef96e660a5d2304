"""What `make docs` adds to MkDocs: the README, the examples, the reference, and the equations."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import reference

ROOT = Path(__file__).parents[1]


def on_config(config: MkDocsConfig) -> None:
    pages = [
        {topic: reference.file_of(topic)} for topic in (*reference.topics(), reference.COMMANDS)
    ]
    config.nav.append({"Python and command line": [{"Summary": "reference.md"}, *pages]})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    outside = {
        name: (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        for name, source in (("index.md", "README.md"), ("CHANGELOG.md", "CHANGELOG.md"))
    }
    for name, content in (outside | reference.pages()).items():
        files.append(File.generated(config, name, content=content))
    stored = ROOT / "train/benchmark/survey.csv", ROOT / "train/benchmark/ablation/trials.json"
    for path in [ROOT / "CITATION.cff", *ROOT.glob("train/examples/[!_]*"), *stored]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "reference.md":
        return reference.summary()
    markdown = re.sub(r"^```math\n(.*?)\n```", _as_mathml, markdown, flags=re.M | re.S)
    return markdown.replace("](../", "](")


def _as_mathml(equation: re.Match[str]) -> str:
    """Browsers typeset MathML by themselves, so the site needs no script or font from elsewhere."""
    return f'<div class="equation">{convert(equation[1], display="block")}</div>'

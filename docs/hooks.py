"""What `make docs` adds to MkDocs: the README as the first page, and the example scripts.

`python docs/hooks.py` writes the table of fields into scenarios.md, from `Scenario`'s docstring.
"""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import TYPE_CHECKING

from cvno_gym import Scenario

if TYPE_CHECKING:
    from mkdocs.config.defaults import MkDocsConfig
    from mkdocs.structure.files import Files

ROOT = Path(__file__).parents[1]


def on_files(files: "Files", config: "MkDocsConfig") -> "Files":
    from mkdocs.structure.files import File

    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for path in [ROOT / "CITATION.cff", *ROOT.glob("train/examples/[!_]*")]:
        files.append(
            File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        )
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../train/", "](train/")


def with_fields(page: str) -> str:
    """Return the page with its table of fields brought up to date."""
    described = (inspect.getdoc(Scenario) or "").partition("Attributes:")[2]
    meanings = dict(re.findall(r"^    (\w+): (.*)", described.replace("\n        ", " "), re.M))
    rows = [
        f"| `{field.name}` | `{field.default!r}` | {meanings[field.name]} |\n"
        for field in dataclasses.fields(Scenario)
    ]
    table = "| Field | Default | Meaning |\n|---|---|---|\n" + "".join(rows)
    return re.sub(r"\| Field \|.*\n(\|.*\n)+", lambda _: table, page, count=1)


if __name__ == "__main__":
    file = ROOT / "docs/scenarios.md"
    file.write_text(with_fields(file.read_text("utf-8")), "utf-8")

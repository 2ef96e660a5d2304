"""Plain booktabs tables, with any text escaped as ASCII that pdflatex compiles."""

import json
import re
import textwrap
import unicodedata
import zlib
from collections.abc import Iterable
from itertools import zip_longest

from cvno_gym.system.streams import in_ascii
from cvno_train.reports.plotting import shortened

_GREEK = "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MATH = {letter: in_ascii(letter) for letter in _GREEK}
_MATH |= {"ε": "varepsilon", "ϵ": "epsilon", "φ": "varphi"}
_MATH |= {"±": "pm", "÷": "div", "×": "times", "≤": "leq", "≥": "geq"}
_TEXT = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"}
_TEXT |= {"<": "textless", ">": "textgreater", "ß": "ss", "ø": "o", "ł": "l"}
_MACROS = {character: "\\" + character for character in "&%$#_{}"} | {
    "−": "$-$",
    "†": r"$^\dagger$",
}
_MACROS |= {character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_MACROS |= {character: f"$\\{name}$" for character, name in _MATH.items()}
_MACROS |= {character: f"\\{name}{{}}" for character, name in _TEXT.items()}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))

_TEXT_COLUMNS = ("Agent", "Type")
_NAME_WIDTH, _HEADING_WIDTH = 30, 14
"""In characters. Longer text is wrapped, so that a table fits an IEEE page in its own type."""


def document(notes: Iterable[str], tables: Iterable[str]) -> str:
    r"""Return a file for `\input`, with the notes as comments."""
    comments = [f"% {escaped(note)}" for note in dict.fromkeys(notes)]
    return "\n".join([*comments, r"% Needs \usepackage{booktabs}.", *tables, ""])


def table(rows: list[dict[str, str]], caption: str, label: str) -> str:
    """Return a table with a column for each key of the rows. The first key is "Agent"."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    alignment = "".join("l" if heading in _TEXT_COLUMNS else "r" for heading in headings)
    lines = [r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{escaped(caption)}}}"]
    lines += [rf"\label{{{label}}}", rf"\begin{{tabular}}{{{alignment}}}", r"  \toprule"]
    lines += _lines([textwrap.wrap(shortened(heading), _HEADING_WIDTH) for heading in headings])
    lines.append(r"  \midrule")
    for row in rows:
        first, *rest = textwrap.wrap(shortened(row["Agent"]), _NAME_WIDTH) or [""]
        figures = ([re.sub(r"^-(?=\d)", "−", row.get(heading, ""))] for heading in headings[1:])
        lines += _lines([[first, *(f"\t{more}" for more in rest)], *figures])
    return "\n".join([*lines, r"  \bottomrule", r"\end{tabular}", r"\end{table*}"])


def label_of(kind: str, task: object) -> str:
    """Return a label that stays as long as the task does, and differs from other tasks'."""
    return f"tab:{kind}-{zlib.crc32(json.dumps(task, sort_keys=True).encode()) % 16**4:04x}"


def _lines(cells: list[list[str]]) -> list[str]:
    """Return the lines of one row, from the lines of each cell. A leading tab indents."""
    lines = []
    for parts in zip_longest(*cells, fillvalue=""):
        start = r"\quad" if parts[0].startswith("\t") else ""
        if parts[0].startswith(("[", "*")):  # The \\ before it would take that as its argument.
            start = "{}"
        line = " & ".join(map(escaped, parts)).replace(_MACROS["†"], rf"\rlap{{{_MACROS['†']}}}")
        lines.append(rf"  {start}{line} \\")
    return lines


def escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _MACROS:
        return _MACROS[character]
    if character.isascii():
        return character if character.isprintable() else " "
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and marks and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return escaped(in_ascii(character))

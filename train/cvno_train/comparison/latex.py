"""Any text as ASCII that pdflatex compiles, with no package."""

import unicodedata

from cvno_train.spelling import in_ascii

_GREEK = "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MACROS = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {letter: f"$\\{in_ascii(letter)}$" for letter in _GREEK}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "÷": r"$\div$",
        "×": r"$\times$",
        "−": "$-$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "ε": r"$\varepsilon$",
        "ϵ": r"$\epsilon$",
        "φ": r"$\varphi$",
        "ß": r"\ss{}",
        "ø": r"\o{}",
        "ł": r"\l{}",
    }
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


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

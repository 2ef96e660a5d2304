"""Escaping any text as ASCII that pdflatex compiles without extra packages."""

import unicodedata

from cvno_gym.inner import in_ascii

_GREEK = "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MATH = {letter: in_ascii(letter) for letter in _GREEK}
_MATH |= {"ε": "varepsilon", "ϵ": "epsilon", "φ": "varphi"}
_MATH |= {"±": "pm", "÷": "div", "×": "times", "≤": "leq", "≥": "geq"}
_TEXT = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"}
_TEXT |= {"<": "textless", ">": "textgreater", "ß": "ss", "ø": "o", "ł": "l"}
_MACROS = {character: "\\" + character for character in "&%$#_{}"} | {"−": "$-$"}
_MACROS |= {character: f"$\\{name}$" for character, name in _MATH.items()}
_MACROS |= {character: f"\\{name}{{}}" for character, name in _TEXT.items()}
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

"""Respelling and shortening text, for a terminal, a font or a page that cannot show all of it."""

import unicodedata

_SIGNS = {"±": "+-", "×": "x", "÷": "/", "−": "-", "–": "-", "’": "'"}


def in_ascii(character: str) -> str:
    """Return a character's nearest ASCII spelling, such as "eta" or "e", or else the code point."""
    if character in _SIGNS:
        return _SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", letter]:
            word = letter.replace("LAMDA", "LAMBDA")
            return word.title() if case == "CAPITAL" else word.lower()
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(part for part in parts if not unicodedata.combining(part))
    return bare if bare.isascii() else f"<U+{ord(character):04X}>"


def shortened(name: str, length: int) -> str:
    """Cut a name to `length` characters. The end is kept, since the paths of runs differ there."""
    return name if len(name) <= length else f"…{name[1 - length :]}"

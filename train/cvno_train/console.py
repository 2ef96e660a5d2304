"""Results go to standard output, and progress and errors to standard error."""

import codecs
import io
import sys

from rich.console import Console

from cvno_train.spelling import in_ascii

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def spell_what_cannot_be_encoded() -> None:
    """Let both streams print "eta" where their encoding has no "η", instead of failing."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(map(in_ascii, error.object[error.start : error.end])), error.end

    codecs.register_error("cvno-spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cvno-spell")

"""A frame as plain ASCII, with one column per channel."""

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from cvno_gym.view.digits import precise
from cvno_gym.view.frame import Frame, Use

SYMBOLS = {
    Use.LEASED: "L",
    Use.SENSED_IDLE: "o",
    Use.SENSED_BUSY: "-",
    Use.COLLISION: "X",
    Use.UNUSED: ".",
}
_CHANNELS_PER_LINE = 64


def describe(frame: Frame) -> str:
    """Return the frame's numbers, then its channels, then a key to the symbols."""
    profit = (
        f"{precise(frame.profit[-1])} (mean {precise(frame.mean_profit)})" if frame.slots else "-"
    )
    lines = [
        frame.title,
        _line("backlog", _newest(frame.backlog)),
        _line("price", _newest(frame.price)),
        *([_line("true demand", ", ".join(frame.demand_labels))] if frame.demand_labels else []),
        _line("profit", profit),
        *([_line("energy", frame.power_summary)] if frame.scenario.prices_energy else []),
        _line("collisions", f"{frame.collisions.sum():.0f} so far; {frame.budget_summary}"),
        *(_line("expired", label) for label in frame.drop_labels),
        *_channel_lines(frame),
        "",
        "   ".join(f"{symbol} {use.label}" for use, symbol in SYMBOLS.items()),
        f"power in ninths of {precise(frame.power.max(initial=0))}",
        "budget used in ninths, + if over within chance, ! if beyond",
    ]
    return "\n".join(lines) + "\n"


def side_by_side(texts: list[str]) -> str:
    columns = [text.splitlines() for text in texts]
    width = 4 + max(len(line) for column in columns for line in column)
    rows = zip_longest(*columns, fillvalue="")
    return "".join("".join(line.ljust(width) for line in row).rstrip() + "\n" for row in rows)


def _channel_lines(frame: Frame) -> Iterator[str]:
    sensing, peak = frame.scenario.sensing_channels, frame.power.max(initial=0)
    rows = {
        "use": "".join(SYMBOLS[use] for use in frame.use),
        "truly busy": "" if frame.busy is None else "".join(np.where(frame.busy, "#", ".")),
        "power": "".join(_ninths(power / peak if power else 0) for power in frame.power),
        "budget": "".join(
            np.where(frame.breached, "!", [_ninths(used) for used in frame.budget_used])
        ),
    }
    for band, first, end in ("sensing", 0, sensing), ("leasing", sensing, len(frame.use)):
        for start in range(first, end, _CHANNELS_PER_LINE):
            stop = min(start + _CHANNELS_PER_LINE, end)
            yield f"\n{band} channels {start - first} to {stop - first - 1}"
            yield from (_line(name, row[start:stop]) for name, row in rows.items() if row[start:])


def _line(name: str, content: str) -> str:
    return f"  {name:<12}{content}"


def _newest(history: np.ndarray) -> str:
    return (
        "  ".join(precise(value).rjust(7) for value in history[-1]).lstrip()
        if len(history)
        else "-"
    )


def _ninths(share: float) -> str:
    """Return a share as one character: its ninths rounded up, "." only for 0, or "+" above 1."""
    return "+" if share > 1 else ".123456789"[math.ceil(9 * share)]

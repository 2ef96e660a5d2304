"""A frame as a picture: a column per channel above, and the recent slots below."""

import math

import numpy as np

from cvno_gym.view.canvas import INK, MUTED, PANEL, PAPER, RULE, Box, Canvas
from cvno_gym.view.digits import rounded, tick
from cvno_gym.view.frame import HISTORY_SLOTS, Frame, Use

WIDTH, HEIGHT = 720, 416

# From Okabe and Ito's palette, whose colours stay distinct to colour-blind readers.
COLOURS = {
    Use.LEASED: (0, 114, 178),
    Use.SENSED_IDLE: (86, 180, 233),
    Use.SENSED_BUSY: (240, 228, 66),
    Use.COLLISION: (213, 94, 0),
    Use.UNUSED: (222, 225, 230),
}
WITHIN_LIMIT = (140, 149, 162)
BY_CHANCE = (218, 222, 228)
OVER_LIMIT = (204, 121, 167)

POWER = Box(48, 60, 704, 120)
USE = Box(48, 122, 704, 140)
BUDGET = Box(48, 192, 704, 250)
BACKLOG = Box(48, 288, 198, 406)
PRICE = Box(285, 288, 435, 406)
PROFIT = Box(522, 288, 672, 406)

_BAND_GAP = 10
_BUDGET_TICKS = {0.1: "0.1x", 1: "limit", 10: "10x", 100: "100x"}
_MAX_ROWS = 8

ColumnSpans = list[tuple[int, int]]


def draw(frame: Frame) -> np.ndarray:
    """Return the picture, as uint8 of shape (HEIGHT, WIDTH, 3)."""
    canvas, columns = Canvas(WIDTH, HEIGHT), _columns(frame)
    canvas.label(16, 20, frame.title, INK, size=17)
    _draw_legend(canvas)
    _draw_bands(canvas, frame, columns)
    _draw_channels(canvas, frame, columns)
    _draw_truth(canvas, frame, columns)
    _draw_budget(canvas, frame, columns)
    _draw_drops(canvas, frame)

    fullest = _round_up(frame.backlog.max(initial=10))
    _draw_history(canvas, BACKLOG, "Backlog", frame.backlog, 0, fullest)
    _draw_history(canvas, PRICE, "Price", frame.price, 0, frame.scenario.max_price)
    loss, gain = _round_up(-frame.profit.min(initial=0)), _round_up(frame.profit.max(initial=0))
    mean = f"mean {rounded(frame.mean_profit)}" if frame.slots else ""
    _draw_history(
        canvas, PROFIT, "Profit", frame.profit[:, None], -loss, gain if gain or loss else 1, mean
    )
    return canvas.pixels()


def _columns(frame: Frame) -> ColumnSpans:
    """Return each channel's left and right edge. Very many channels have to share pixels."""
    scenario = frame.scenario
    gap = _BAND_GAP if scenario.sensing_channels and scenario.leasing_channels else 0
    pitch = (USE.right - USE.left - gap) / max(scenario.channels, 1)
    space = 2 if pitch >= 12 else 1 if pitch >= 4 else 0
    columns = []
    for channel in range(scenario.channels):
        start = USE.left + (gap if channel >= scenario.sensing_channels else 0)
        left, right = start + int(channel * pitch), start + int((channel + 1) * pitch) - space
        columns.append((left, max(right, left + 1)))
    return columns


def _draw_legend(canvas: Canvas) -> None:
    x = 304
    for use, colour in COLOURS.items():
        canvas.fill(Box(x, 15, x + 11, 26), colour)
        x = canvas.label(x + 15, 20, use.label, INK) + 12


def _draw_bands(canvas: Canvas, frame: Frame, columns: ColumnSpans) -> None:
    sensing = frame.scenario.sensing_channels
    for name, band, side in ("sensing", columns[:sensing], 0), ("leasing", columns[sensing:], 1):
        if band:
            edges = band[0][0], band[-1][1]
            canvas.fill(Box(edges[0], POWER.top, edges[1], POWER.bottom), PANEL)
            canvas.label(edges[side], USE.bottom + 14, f"{name} band ({len(band)})", align=side)


def _draw_channels(canvas: Canvas, frame: Frame, columns: ColumnSpans) -> None:
    scenario = frame.scenario
    top = _round_up(frame.peak_power.max(initial=0) or scenario.max_power)
    numbered = scenario.areas > 1 and len(columns) <= 48
    note = frame.power_summary
    if numbered:
        note += "; numbers are the areas served"
    _draw_heading(canvas, POWER, "Power", note)
    _draw_scale(canvas, POWER, 0, top)
    uses, powers, areas = frame.use, frame.power, frame.area
    for channel in np.argsort(uses):  # Where channels share a pixel, a collision ends on top.
        (left, right), use, power = columns[channel], uses[channel], powers[channel]
        middle = (left + right) // 2
        canvas.fill(Box(left, USE.top, right, USE.bottom), COLOURS[use])
        if use == Use.COLLISION:
            canvas.pointer(middle, USE.bottom + 1, COLOURS[use])
        if power > 0:
            canvas.fill(Box(left, POWER.y_at(power / top), right, POWER.bottom), COLOURS[use])
        if power > 0 and numbered:
            ink = INK if use == Use.SENSED_IDLE else PAPER
            canvas.label(middle, USE.y_at(0.5), str(areas[channel]), ink, align=0.5)


def _draw_truth(canvas: Canvas, frame: Frame, columns: ColumnSpans) -> None:
    notes = []
    if frame.busy is not None:
        notes.append("dark foot if busy")
        for channel in np.flatnonzero(frame.busy):
            left, right = columns[channel]
            canvas.fill(Box(left, USE.bottom - 3, right, USE.bottom), INK)
    if labels := frame.demand_labels:
        notes.append(f"demand {_first_two(labels, ', ')}")
    if notes:
        middle = (USE.left + USE.right) // 2
        canvas.label(middle, USE.bottom + 14, f"truth: {'; '.join(notes)}", INK, align=0.5)


def _draw_budget(canvas: Canvas, frame: Frame, columns: ColumnSpans) -> None:
    _draw_heading(canvas, BUDGET, "Collision budget used", frame.budget_summary)
    used = frame.budget_used
    if not len(used):
        return
    box = BUDGET._replace(right=columns[len(used) - 1][1])
    canvas.fill(box, PANEL)
    limit, breached = box.y_at(_budget_height(1)), frame.breached
    for (left, right), reach in zip(columns, frame.budget_by_chance, strict=False):
        canvas.fill(Box(left, box.y_at(_budget_height(max(reach, 1))), right, limit + 1), BY_CHANCE)
    for channel in sorted(np.flatnonzero(used), key=lambda n: (breached[n], used[n])):
        (left, right), top = columns[channel], box.y_at(_budget_height(used[channel]))
        colour = OVER_LIMIT if breached[channel] else WITHIN_LIMIT
        canvas.fill(Box(left, top, right, box.bottom), colour)
    canvas.rule(box, _budget_height(1), INK)
    for level, name in _BUDGET_TICKS.items():
        canvas.label(box.left - 5, box.y_at(_budget_height(level)), name, size=11, align=1)


def _draw_drops(canvas: Canvas, frame: Frame) -> None:
    if labels := frame.drop_labels:
        text = f"Expired in {_first_two(labels, '; ')}"
        canvas.label(BUDGET.left, BUDGET.bottom + 9, text, INK)


def _first_two(labels: list[str], separator: str) -> str:
    return separator.join([*labels[:2], "..."] if len(labels) > 2 else labels)


def _budget_height(used: float) -> float:
    """Return the height, from 0 to 1, of a used share of the collision budget on a log axis.

    The axis is logarithmic because one early collision is many times a strict limit.
    """
    low, high = min(_BUDGET_TICKS), max(_BUDGET_TICKS)
    return math.log(min(max(used, low), high) / low, high / low)


def _draw_history(
    canvas: Canvas, box: Box, name: str, values: np.ndarray, low: float, high: float, note: str = ""
) -> None:
    """Plot `values`, of shape (slots, areas), with a row for each area and one scale for all."""
    if values.shape[1] > _MAX_ROWS:
        values, note = values.mean(1, keepdims=True), f"mean of {values.shape[1]} areas"
    rows = values.shape[1]
    if rows == 1:
        _draw_scale(canvas, box, low, high)
    else:
        note = f"per area, {tick(low)} to {tick(high)}"
    _draw_heading(canvas, box, name, note)
    pitch = (box.bottom - box.top + 2) // rows
    for area, series in enumerate(values.T):
        row = box._replace(top=box.top + area * pitch, bottom=box.top + (area + 1) * pitch - 2)
        canvas.fill(row, PANEL)
        if rows > 1:
            canvas.label(row.left - 5, row.y_at(0.5), f"area {area}", size=11, align=1)
        if low < 0:
            canvas.rule(row, -low / (high - low), RULE)
        if len(series):
            _draw_curve(canvas, row, (series - low) / (high - low), rounded(series[-1]))


def _draw_curve(canvas: Canvas, box: Box, heights: np.ndarray, newest: str) -> None:
    step = (box.right - box.left - 2) // (HISTORY_SLOTS - 1)
    xs, ys = box.right - 2 - step * np.arange(len(heights))[::-1], box.y_at(heights)
    canvas.line(xs, ys, INK)
    canvas.fill(Box(xs[-1] - 1, ys[-1] - 1, xs[-1] + 2, ys[-1] + 2), INK)
    canvas.label(box.right + 5, min(max(ys[-1], box.top + 6), box.bottom - 7), newest, INK)


def _draw_heading(canvas: Canvas, box: Box, name: str, note: str) -> None:
    end = canvas.label(box.left, box.top - 11, name, INK, size=14)
    canvas.label(end + 8, box.top - 10, note, MUTED)


def _draw_scale(canvas: Canvas, box: Box, low: float, high: float) -> None:
    canvas.label(box.left - 5, box.top + 4, tick(high), size=11, align=1)
    canvas.label(box.left - 5, box.bottom - 5, tick(low), size=11, align=1)


def _round_up(value: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten, so that a scale seldom changes."""
    if value <= 0:
        return 0
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= value)

"""The agents as a paper shows them: one entry for all runs of each, with its name and its look."""

from typing import Any

from cvno_baselines.simulation.display import COLOURS
from cvno_train.comparison.groups import groups_of
from cvno_train.comparison.schema import Group, Row
from cvno_train.reports import plotting


def entries_of(rows: list[Row]) -> list[Group]:
    """Return the groups of runs, best first, each with a `name` that says how many it averages.

    A group without a ranked run would have no figures, so it shows the means of all its runs.
    """
    entries = []
    for group in groups_of(rows):
        runs, name = runs_of(group, rows), group["agent"]
        if not group["averaged"]:
            (whole,) = groups_of([run | {"rank": 1, "finished": True} for run in runs])
            group = whole | {"ranked": 0}
        if len(runs) == 1:
            name = runs[0]["name"]
        elif group["averaged"] == len(runs):
            name += f" ({len(runs)} runs)"
        else:
            name += f" ({group['averaged']} of {len(runs)} runs)"
        entries.append(group | {"name": name})
    return entries


def runs_of(group: Group, rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["agent"] == group["agent"]]


def is_the_users(row: Row) -> bool:
    return row["role"] == "guest" and not row["agent"].startswith("shipped ")


def legend_label(name: str, kind: str, *notes: str) -> str:
    if kind == "guided" and "guided" not in name:
        notes = ("guided", *notes)
    return plotting.label(f"{name} ({', '.join(notes)})" if notes else name)


def looks_of(entries: list[Group]) -> list[dict[str, Any]]:
    """Return each entry's colour, and a marker of its own, which tells it from the others in grey.

    A baseline keeps its marker from figure to figure, and the user's first agent is a star.
    """
    usual = dict(zip(COLOURS, plotting.SHAPES, strict=False))
    colours = [plotting.colour_of(entry["agent"], entry["kind"]) for entry in entries]
    kept = {
        colour: entry["agent"]
        for entry, colour in zip(entries, colours, strict=True)
        if colour in usual and entry["role"] not in ("guest", "retuned")
    }
    first = next((entry for entry in entries if is_the_users(entry)), None)
    taken = {"*", *map(usual.get, kept)}
    spare = (marker for marker in plotting.markers() if marker not in taken)
    looks, used = [], [*kept]
    for entry, colour in zip(entries, colours, strict=True):
        if kept.get(colour) == entry["agent"]:
            marker = usual[colour]
        else:
            marker = "*" if entry is first else next(spare)
            colour = min((colour, *plotting.OF_OTHERS), key=used.count)
            used.append(colour)
        size = 11 if marker == "*" else 6 if len(marker) == 1 else 7
        order = 4 if is_the_users(entry) else 3
        looks.append({"color": colour, "marker": marker, "markersize": size, "zorder": order})
    return looks

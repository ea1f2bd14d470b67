"""The states that each node of the traced lane went through."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from matplotlib.patches import Rectangle

from loopbed_analysis import wording
from loopbed_analysis.figures import canvas
from loopbed_analysis.figures.canvas import Chart
from loopbed_analysis.stored import StoredRun

TONES = {"good": "#d7ecdc", "waiting": "#fbe7b2", "helped": "#cfe3f5", "down": "#f5c9bd"}
_MOST_COLUMNS, _MOST_ROWS = 4, 24


def states(run: StoredRun) -> Iterator[Chart]:
    if not run.traces:
        return
    index, (scene, *trace) = min(run.traces.items())
    events = [
        each for each in trace if each["event"] == "state" and each["state"] in scene["tones"]
    ]
    initial = [(node + 1, 0) for node in range(scene["nodes"])] if scene.get("initial") else []
    active = [(event["node"], event.get("track", 0)) for event in events]
    tracked = any(track for _, track in active)
    columns = sorted(
        list(dict.fromkeys((sorted(active) if tracked else active) + initial))[:_MOST_COLUMNS]
    )
    # A row for each instant, and more if a node changes twice in it: no stay is too short to see.
    times = [0.0] * bool(initial)
    stays = {column: [(0, scene["initial"])] if initial else [] for column in columns}
    shown = (event for event in events if (event["node"], event.get("track", 0)) in stays)
    for at, together in groupby(shown, key=lambda event: event["at"]):
        if len(times) >= _MOST_ROWS:
            break
        changes: Counter[tuple[int, int]] = Counter()
        for event in together:
            column = event["node"], event.get("track", 0)
            if changes[column] < 4:
                stays[column].append((len(times) + changes[column], event["state"]))
                changes[column] += 1
        times += [at] * max(changes.values())
    if not times:
        return
    figure, axes = canvas.panel(0.6 + 0.21 * len(times))
    for x, column in enumerate(columns):
        ends = [row for row, _ in stays[column][1:]] + [len(times)]
        for (row, state), end in zip(stays[column], ends, strict=False):
            tone = scene["tones"][state]
            edge = (
                {"edgecolor": canvas.INK, "linewidth": 1.3}
                if tone == "down"
                else {"edgecolor": "white"}
            )
            axes.add_patch(
                Rectangle(
                    (x + 0.03, row),
                    0.94,
                    end - row,
                    facecolor=TONES[tone],
                    zorder=2 + (tone == "down"),
                    **edge,
                )
            )
            axes.text(x + 0.5, row + 0.55, state, ha="center", va="center", fontsize=6.2, zorder=4)
    canvas.time_rows(axes, times)
    nodes = [node for node, _ in columns]
    middles = {f"node {node}": nodes.index(node) + nodes.count(node) / 2 for node in nodes}
    axes.set_xticks(list(middles.values()), list(middles))
    axes.set(xlim=(0, len(columns)), ylim=(len(times), 0))
    biased = " Its failures were biased, so they are far from typical." * scene["biased"]
    where = wording.at_point(run.result.points[index])
    yield Chart(
        "states", f"The first states of one lane{where}; a dark frame means down.{biased}", figure
    )

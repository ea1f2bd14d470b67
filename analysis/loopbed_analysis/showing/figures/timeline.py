"""States down the page: those of the traced lane, and those that led to a violation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from loopbed_analysis.showing import wording
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.loop.wire import TONES as LOOP_TONES

TONES = {"good": "#d7ecdc", "waiting": "#fbe7b2", "helped": "#cfe3f5", "down": "#f5c9bd"}
_MOST_COLUMNS, _MOST_ROWS = 4, 24


def _columns(
    stays: Sequence[Sequence[tuple[int, str]]], times: Sequence[float], tones: Mapping[str, str]
) -> tuple[Figure, Axes]:
    """A column for each list of stays, which are (first row, state); a row for each time."""
    figure, axes = canvas.panel(0.6 + 0.21 * len(times))
    for x, column in enumerate(stays):
        ends = [row for row, _ in column[1:]] + [len(times)]
        for (row, state), end in zip(column, ends, strict=False):
            tone = tones.get(state, "down")
            box = Rectangle((x + 0.03, row), 0.94, end - row, facecolor=TONES[tone], zorder=2)
            box.set_edgecolor("white")
            if tone == "down":
                box.set(edgecolor=canvas.INK, linewidth=1.3, zorder=3)
            axes.add_patch(box)
            name = canvas.short(state, 24)
            axes.text(x + 0.5, row + 0.55, name, ha="center", va="center", fontsize=6.2, zorder=4)
    canvas.time_rows(axes, times)
    axes.set(xlim=(0, len(stays)), ylim=(len(times), 0))
    return figure, axes


def episode(run: StoredRun) -> Iterator[Chart]:
    violation = wording.shown_violation(run.result)
    if not violation or not (story := violation.episode):
        return
    sides = story.claimed, story.actual
    counts = Counter(at for at, _ in sides[0]) | Counter(at for at, _ in sides[1])
    times = sorted((counts | Counter([story.timeline[-1].at])).elements())
    stays = [
        [
            (times.index(at) + [t for t, _ in side[:i]].count(at), s)
            for i, (at, s) in enumerate(side)
        ]
        for side in sides
    ]
    figure, axes = _columns(stays, times, LOOP_TONES)
    axes.set_xticks([0.5, 1.5], [f"node {story.node} claimed", "the facts"])
    axes.plot(-0.0, len(times) - 0.5, ">", color="#b03200", clip_on=False, zorder=5)
    caption = f"What node {story.node} claimed, beside what was so; a dark frame means down."
    yield Chart("violation", "Claims and facts", f"{caption} The mark is at the violation.", figure)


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
    times = [0.0] if initial else []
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
    figure, axes = _columns(list(stays.values()), times, scene["tones"])
    nodes = [node for node, _ in columns]
    middles = {f"node {node}": nodes.index(node) + nodes.count(node) / 2 for node in nodes}
    axes.set_xticks(list(middles.values()), list(middles))
    biased = " Its failures were biased, so they are far from typical." if scene["biased"] else ""
    where = wording.at_point(run.result.points[index])
    yield Chart(
        "states",
        "States over time",
        f"The first states of one replication{where}; a dark frame means down.{biased}",
        figure,
    )

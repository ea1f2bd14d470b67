"""A diagram of states, in rows by their distance from the first."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.timeline import TONES
from loopbed_core.distributions.plain import Floats
from loopbed_core.models.diagram import Diagram

#: In inches: from one row to the next, from one state to its neighbour, and round a state.
_ROW, _APART, _CLEAR = 0.95, 1.6, (0.45, 0.2)
_WIDEST = 5
#: The bends that an arrow may have, and the places along it that its label may have.
_BENDS = (0.28, 0.4, -0.4, 0.55, -0.55, 0.75, -0.75)
_ALONG = (0.45, 0.35, 0.55, 0.25, 0.65, 0.15, 0.75)
_LABEL_SIZE = 7


def _rows(diagram: Diagram) -> list[list[int]]:
    """Each state lies near those that lead to it."""
    after, rows, seen = diagram.successors(diagram.written), [[0]], {0}
    while True:
        parents = defaultdict(list)
        for place, state in enumerate(rows[-1]):
            for each in (each for each in after[state] if each not in seen):
                parents[each].append(place)
        if not parents:
            return [r[n : n + _WIDEST] for r in rows for n in range(0, len(r), _WIDEST)]
        rows.append(sorted(parents, key=lambda each: fmean(parents[each])))
        seen.update(parents)


def _labels(diagram: Diagram) -> dict[tuple[int, int], list[str]]:
    found = defaultdict(list)
    for source, event, target, share in diagram.written:
        clocks = diagram.moves[source][event].clocks
        text = f"{clocks}×" * (clocks > 1) + canvas.short(event, 14)
        found[source, target].append(text + f" {100 * share:.4g}%" * (share < 1))
    return found


def _arc(start: Floats, end: Floats, bend: float, along: Floats) -> Floats:
    """As Matplotlib's `arc3`."""
    control = (start + end) / 2 + bend * (end - start)[::-1] * (1, -1)
    t = along[:, None]
    return np.asarray((1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end)


def _half_size(text: str, points: float) -> Floats:
    lines = text.splitlines()
    return np.array([max(map(len, lines)) * 0.31 * points / 72, len(lines) * 0.6 * points / 72])


class _Drawing:
    def __init__(self, axes: Axes, places: dict[int, Floats], half_width: float) -> None:
        self.axes, self.places, self.half_width = axes, places, half_width
        self.sizes: dict[int, Floats] = {}
        #: The middle and the half size of each thing that a label must not cover.
        self.taken = [(place, np.array(_CLEAR)) for place in places.values()]

    def state(self, index: int, name: str, is_down: bool) -> None:
        box = {"boxstyle": "round,pad=0.4", "facecolor": TONES["down" if is_down else "good"]}
        edge = {"edgecolor": canvas.INK, "linewidth": 1.6 if is_down else 0.6}
        text = textwrap.fill(canvas.short(name, 26), 13)
        style = {"ha": "center", "va": "center", "fontsize": 8, "bbox": box | edge, "zorder": 4}
        self.sizes[index] = _half_size(text, 8) + 0.075
        self.axes.text(self.places[index][0], self.places[index][1], text, style)

    def _label(self, text: str, spots: Floats, colour: str) -> None:
        size = _half_size(text, _LABEL_SIZE)

        def covered(spot: Floats) -> float:
            return sum(np.maximum(size + own - abs(spot - at), 0).prod() for at, own in self.taken)

        self.taken.append((spot := min(spots, key=covered), size))
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
        style = {"ha": "center", "va": "center", "fontsize": _LABEL_SIZE, "color": colour}
        self.axes.text(spot[0], spot[1], text, style, bbox=box, zorder=3)

    def arrow(self, source: int, target: int, text: str, colour: str) -> None:
        start, end = self.places[source], self.places[target]
        if source == target:
            self._label(f"↻ {text}", start + np.array([[0.75, 0], [-0.75, 0], [0.5, 0.25]]), colour)
            return
        others = np.array([at for n, at in self.places.items() if n not in (source, target)])
        # A long arrow bends less, so that it stays on the page.
        scale = (1.7 / math.dist(start, end)) ** 0.5

        def trouble(bend: float) -> int:
            points = _arc(start, end, bend * scale, np.linspace(0, 1, 60))
            hits = (abs(points[:, None] - others.reshape(-1, 2)) < _CLEAR).all(axis=2).sum()
            return int(hits + (abs(points[:, 0]) > self.half_width - 0.1).sum())

        bend = min(_BENDS, key=trouble) * scale
        points = _arc(start, end, bend, np.linspace(0, 1, 200))
        for state in source, target:
            points = points[(abs(points - self.places[state]) > self.sizes[state]).any(axis=1)]
        style = {"arrowstyle": "-|>", "mutation_scale": 10, "shrinkA": 0, "shrinkB": 0}
        self.axes.plot(*points[:-3].T, color=colour, linewidth=0.9)
        head = style | {"color": colour, "linewidth": 0.5}
        self.axes.annotate("", tuple(points[-1]), tuple(points[-8]), arrowprops=head)
        self.taken += [(points[-1], np.array([0.1, 0.1]))]
        self._label(text, points[(np.array(_ALONG) * len(points)).astype(int)], colour)


def draw(diagram: Diagram) -> Figure:
    rows = _rows(diagram)
    width = max(canvas.WIDTH, _APART * max(map(len, rows)) + 0.9)
    height = _ROW * (len(rows) - 1) + 0.9
    figure = Figure((width, height))
    axes = figure.add_axes((0, 0, 1, height / (height + canvas.TITLE)))
    axes.set(xlim=(-width / 2, width / 2), ylim=(0.45 - height, 0.45))
    axes.set_axis_off()
    places = {
        state: np.array([_APART * (place - (len(row) - 1) / 2), -_ROW * depth])
        for depth, row in enumerate(rows)
        for place, state in enumerate(row)
    }
    drawing, events = _Drawing(axes, places, width / 2), list(diagram.events)
    for state in places:
        drawing.state(state, diagram.names[state], state in diagram.down)
    first = {(step.source, step.target): step.event for step in reversed(diagram.written)}
    for pair, texts in _labels(diagram).items():
        drawing.arrow(*pair, "\n".join(texts), canvas.look(events.index(first[pair]))["color"])
    return figure

"""A loop's own figures: its links, its downtime by cause, and one backup as it happened."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from matplotlib.patches import FancyArrowPatch

from loopbed_analysis.showing import tabular, wording
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.layout import Record
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.topology import Network
from loopbed_core.units import YEAR

_MOST_HOPS = 16
#: Bars that differ by more than this factor are each drawn to their own scale.
_MOST_SPREAD = 100
Style = dict[str, Any]
_CENTRED: Style = {"ha": "center", "va": "center"}


def _network(network: Network, name: str, number: int) -> Chart:
    n = network.nodes
    figure, axes = canvas.panel(2.3)
    spots = {k + 1: cmath.rect(1, math.pi / 2 - 2 * math.pi * k / n) for k in range(n)}
    radius = min(11, 150 / n)
    for source, target in sorted(network.links)[:600]:
        a, b, main = spots[source], spots[target], target == network.after(source)
        arrow = FancyArrowPatch(
            (a.real, a.imag), (b.real, b.imag), arrowstyle="-|>", mutation_scale=radius,
            connectionstyle="arc3,rad=-0.14", shrinkA=radius + 1, shrinkB=radius + 1,
            color=canvas.INK if main else "#0072b2", linestyle="-" if main else (0, (3, 1.5)),
        )  # fmt: skip
        axes.add_patch(arrow)
    disc: Style = {"markersize": 2 * radius, "color": "#eef1f5", "markeredgecolor": canvas.INK}
    for node, spot in spots.items():
        axes.plot(spot.real, spot.imag, "o", **disc)
        if n <= 24:
            axes.text(spot.real, spot.imag, str(node), fontsize=min(9, radius), **_CENTRED)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
    return Chart(
        f"topology-{number}",
        f"Topology: {name}",
        "The main loop is solid, other links dashed.",
        figure,
    )


def _causes(run: StoredRun) -> Iterator[Chart]:
    bars = []
    for point in run.result.points[:8]:
        causes = tabular.breakdowns(run.result.model, point).get("downtime", {})
        for source in ("predicted", "measured"):
            values = {cause: (getattr(each, source) or 0) * YEAR for cause, each in causes.items()}
            if sum(values.values()):
                name = canvas.short(wording.values_of(point.params), 22)
                bars.append((f"{name}\n{source}".strip(), values))
    if not bars:
        return
    totals = [sum(values.values()) for _, values in bars]
    unit, size = tabular.display_unit("s", max(totals))
    label, sizes = f"downtime per year ({unit})", [size] * len(bars)
    if max(totals) > _MOST_SPREAD * min(totals):
        label, sizes = "share of the downtime (%)", [total / 100 for total in totals]
    figure, axes = canvas.panel(1.1 + 0.34 * len(bars))
    left = [0.0] * len(bars)
    for cause, colour, hatch in zip(
        bars[0][1], ("#8fa3b8", "#f0b27a", "#f7f3e3"), ("", "////", "...."), strict=True
    ):
        widths = [values[cause] / own for (_, values), own in zip(bars, sizes, strict=True)]
        look: Style = {"color": colour, "hatch": hatch, "edgecolor": canvas.INK, "linewidth": 0.5}
        axes.barh(range(len(bars)), widths, 0.7, left, label=cause, **look)
        left = [a + b for a, b in zip(left, widths, strict=True)]
    axes.set_yticks(range(len(bars)), [name for name, _ in bars], fontsize=7.5)
    axes.set(
        xlabel=label,
        ylim=(len(bars) - 0.4, -0.6),
        xlim=(0, 1.05 * max(left)),
    )
    canvas.plain_ticks(axes.xaxis)
    canvas.legend_below(figure, axes)
    some = " The first 8 points." if len(run.result.points) > 8 else ""
    yield Chart(
        "causes",
        "Downtime by cause",
        f"Both processors lost before the answer, the helper lost, or no helper.{some}",
        figure,
    )


def _episode(trace: list[Record], attempts: int) -> tuple[list[Record], list[Record]]:
    """The hops and the states of one traced cycle: with a loss, and many kinds of hop."""
    requests: dict[tuple[int, int], list[Record]] = {}
    for event in trace:
        if event["event"] == "send":
            requester = event["to"] if event["kind"] in ("accept", "abort") else event["origin"]
            requests.setdefault((requester, event["request"] // attempts), []).append(event)
    if not requests:
        return [], []
    (requester, _), hops = max(
        requests.items(),
        key=lambda item: (
            len(item[1]) <= _MOST_HOPS,
            any("lost" in hop for hop in item[1]),
            len({hop["kind"] for hop in item[1]}),
        ),
    )
    own = [
        e
        for e in trace
        if e["event"] == "state" and e["node"] == requester and e["at"] >= hops[0]["at"]
    ]
    own = own[next((i for i, e in enumerate(own) if e["state"] == "asking"), 0) :]
    return hops, own[: next((i + 1 for i, e in enumerate(own) if e["state"] == "healthy"), 6)]


def _sequence(run: StoredRun) -> Iterator[Chart]:
    index, (scene, *trace) = min(run.traces.items())
    every, changes = _episode(trace, scene.get("attempts", 1))
    if not (hops := every[: _MOST_HOPS if len({hop["hop"] for hop in every}) <= 8 else 6]):
        return
    start, delay, requester = hops[0]["at"], scene["delay"], hops[0]["node"]

    def step(at: float) -> float:
        return round(float((at - start) / delay), 1)

    def arrival(hop: Record) -> float:
        return step(hop["at"] + hop.get("held", 0) + delay)

    steps = sorted({step(e["at"]) for e in hops + changes} | set(map(arrival, hops)))
    nodes = list(dict.fromkeys(node for hop in hops for node in (hop["node"], hop["hop"])))
    figure, axes = canvas.panel(0.7 + 0.38 * len(steps))
    axes.vlines(range(len(nodes)), -0.5, len(steps), color="#9aa5b1", linewidth=1)
    arrow: Style = {
        "arrowstyle": "-|>",
        "mutation_scale": 9,
        "shrinkA": 0,
        "shrinkB": 0,
        "zorder": 3,
    }
    label: Style = {
        "fontsize": 6.8,
        "bbox": {"facecolor": "white", "edgecolor": "none", "pad": 0.6},
    }
    for hop in hops:
        a = nodes.index(hop["node"]), steps.index(step(hop["at"]))
        b: tuple[float, float] = nodes.index(hop["hop"]), steps.index(arrival(hop))
        kind = "refusal" if hop["to"] == hop["origin"] else hop["kind"]
        if "lost" in hop:
            b, kind = (0.2 * a[0] + 0.8 * b[0], 0.2 * a[1] + 0.8 * b[1]), f"{kind}, lost"
            axes.plot(*zip(a, b, strict=True), "x--", color="#b03200", markevery=[1], linewidth=1)
        else:
            axes.add_patch(FancyArrowPatch(a, b, color="#0072b2", **arrow))
        axes.text((a[0] + b[0]) / 2, (a[1] + b[1]) / 2, kind, zorder=4, **_CENTRED | label)
    beside: Style = {"textcoords": "offset points", "fontsize": 6.8, "ha": "right", "va": "center"}
    for at, together in groupby(changes, key=lambda event: step(event["at"])):
        names = "\n".join(event["state"] for event in together)
        axes.annotate(names, (0, steps.index(at)), (-5, 0), **beside)
        axes.plot(0, steps.index(at), "o", color=canvas.INK, markersize=3.5, zorder=5)
    canvas.time_rows(axes, [each * delay for each in steps], digits=3)
    axes.set_xticks(range(len(nodes)), [f"node {n}" if len(nodes) <= 4 else str(n) for n in nodes])
    axes.set(xlim=(-0.42 * len(nodes), len(nodes) - 0.7), ylim=(len(steps) - 0.5, -0.5))
    part = f" The first {len(hops)} of its {len(every)} hops." if len(hops) < len(every) else ""
    where = wording.at_point(run.result.points[index])
    yield Chart(
        "sequence",
        "The messages of one backup",
        f"One backup as it happened{where}, from the failure at node {requester}.{part}",
        figure,
    )


def charts(run: StoredRun) -> Iterator[Chart]:
    networks = {}
    for point in run.scenario.points:
        assert isinstance(point.spec, LoopSpec)
        networks[point.spec.network] = wording.written(point.written.get("topology", "single"))
    for number, (network, name) in enumerate(list(networks.items())[:4], 1):
        yield _network(network, name, number)
    yield from _causes(run)
    if run.traces:
        yield from _sequence(run)

"""A drilled service: its outages against the promise, and its downtime by cause."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from loopbed_analysis.showing import tabular
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.showing.outline import cause_in_words, what_was_lost
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.promises import share_of
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.units import YEAR

_MOST_TIERS, _MOST_CAUSES = 12, 12


def _outages(number: int, tier: Tier, costs: Mapping[str, Sequence[float]]) -> Chart:
    """`costs` are by row."""
    rows = sorted(costs, key=lambda row: ("follower" in row, row))
    figure, axes = canvas.panel(1.5 + 0.35 * len(rows))
    across = [cost for row in rows for cost in costs[row]]
    heights = [
        place + 0.5 * ((index + 0.5) / len(costs[row]) - 0.5)
        for place, row in enumerate(rows)
        for index in range(len(costs[row]))
    ]
    dots = canvas.look(0, linestyle="", markersize=3, alpha=0.6, label="a drill")
    axes.plot(across, heights, clip_on=False, **dots)
    if not tier.unknown:
        promised = tier.failover.mean
        axes.axvline(promised, color=canvas.INK, linestyle="--", label="promised mean")
    axes.set_yticks(range(len(rows)), [canvas.short(row, 22) for row in rows])
    axes.set(xlabel="outage (s)", xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    canvas.legend_below(figure, axes)
    caption = f"The outage of each drill on one member of {tier.name}."
    caption += " One that hung stands where loopbed gave up." * any("hung" in row for row in rows)
    return Chart(f"outages-{number}", f"Outages of {tier.name}", caption, figure)


def outages(run: StoredRun) -> Iterator[Chart]:
    spec, point = run.scenario.points[0].spec, run.result.points[0]
    assert isinstance(spec, ServiceSpec)
    costs: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for strip in run.drill_records:
        if (drill := strip.drill).kind == "single" and spec.tier_of[drill.fail].spares:
            name = spec.tier_of[drill.fail].name
            role = what_was_lost(spec, drill, point, strip.every).removeprefix(f"{name}, ")
            row = f"{role}, {drill.fault}" + (", hung" if drill.hang else "")
            costs[name][row].append(drill.cost / share_of(spec, drill))
    drilled = [tier for tier in spec.tiers if tier.name in costs]
    for number, tier in enumerate(drilled[:_MOST_TIERS], 1):
        yield _outages(number, tier, costs[tier.name])


def downtime(run: StoredRun) -> Iterator[Chart]:
    causes = [
        (each.predicted or 0.0, "assumed", name)
        if each.measured is None
        else (each.measured, "measured", name)
        for name, each in run.result.points[0].measures.items()
        if name.startswith("downtime_")
    ]
    causes = sorted(causes, reverse=True)[:_MOST_CAUSES]
    unit, size = tabular.display_unit("s", causes[0][0] * YEAR)
    figure, axes = canvas.panel(1.4 + 0.3 * len(causes))
    for source, colour, hatch in ("measured", "#0072b2", ""), ("assumed", "#c9d3de", "//"):
        own = [(row, c[0] * YEAR / size) for row, c in enumerate(causes) if c[1] == source]
        if own:
            rows, widths = zip(*own, strict=True)
            axes.barh(rows, widths, 0.6, color=colour, hatch=hatch, label=source)
    names = [canvas.short(cause_in_words(name), 26) for _, _, name in causes]
    axes.set_yticks(range(len(causes)), names)
    axes.set(xlabel=f"downtime a year ({unit})", ylim=(len(causes) - 0.5, -0.5))
    canvas.legend_below(figure, axes)
    caption = "Drills measure only the failovers and the deploys."
    yield Chart("downtime", "Downtime by cause", caption, figure)

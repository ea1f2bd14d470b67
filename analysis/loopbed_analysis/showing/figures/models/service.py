"""A drilled service: its outages against the promise, and its downtime by cause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import fmean

from loopbed_analysis.result import PointResult
from loopbed_analysis.showing import tabular
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.units import YEAR

_MOST_TIERS, _MOST_CAUSES = 12, 12


def _outages(number: int, tier: Tier, drills: Sequence[Drill], point: PointResult) -> Chart:
    """On the scale of the failover: a drill's cost times the number of members."""
    faults, count = sorted({each.fault for each in drills}), len(tier.members)
    figure, axes = canvas.panel(1.7 + 0.35 * len(faults))
    for row, fault in enumerate(faults):
        costs = [count * each.cost for each in drills if each.fault == fault]
        heights = [row + 0.5 * ((index + 0.5) / len(costs) - 0.5) for index in range(len(costs))]
        first = "_" * bool(row)  # such a label stays out of the legend
        dots = canvas.look(0, linestyle="", markersize=3, alpha=0.6, label=f"{first}a drill")
        axes.plot(costs, heights, clip_on=False, **dots)
        mean = canvas.look(1, linestyle="", marker="|", markersize=16, label=f"{first}mean")
        axes.plot([fmean(costs)], [row], markeredgewidth=2, **mean)
    whole = point.measures[f"failover.{tier.name}"]
    axes.hlines(len(faults), whole.low or 0, whole.high or 0, color=mean["color"])
    axes.plot([whole.measured or 0], [len(faults)], **canvas.look(1))
    axes.axvline(tier.failover.mean, color=canvas.INK, linestyle="--", label="promised")
    axes.set_yticks(range(len(faults) + 1), [*(canvas.short(f, 14) for f in faults), "failover"])
    axes.set(xlabel=f"outage × {count} members (s)", xlim=(0, None), ylim=(len(faults) + 0.5, -0.6))
    canvas.legend_below(figure, axes)
    caption = f"The outages of {tier.name}, by fault, and its failover with a 95% interval."
    return Chart(f"outages-{number}", f"Outages of {tier.name}", caption, figure)


def _downtime(run: StoredRun, point: PointResult) -> Chart:
    causes = tabular.breakdowns(run.result.model, point)["downtime"]
    ranked = sorted(causes, key=lambda n: -max(causes[n].predicted or 0, causes[n].measured or 0))
    names = ranked[:_MOST_CAUSES]
    unit, size = tabular.display_unit("s", (causes[names[0]].predicted or 0) * YEAR)
    figure, axes = canvas.panel(1.4 + 0.3 * len(names))
    predicted = [(causes[name].predicted or 0) * YEAR / size for name in names]
    axes.barh(range(len(names)), predicted, 0.6, color="#9cc3e0", label="predicted")
    rows = [(row, causes[name].measured) for row, name in enumerate(names)]
    if seen := [(value * YEAR / size, row) for row, value in rows if value is not None]:
        look = canvas.look(1, linestyle="", markersize=5, label="measured")
        axes.plot(*zip(*seen, strict=True), clip_on=False, **look)
    axes.set_yticks(range(len(names)), [canvas.short(name, 22) for name in names])
    axes.set(xlabel=f"downtime a year ({unit})", ylim=(len(names) - 0.5, -0.5))
    canvas.legend_below(figure, axes)
    return Chart(
        "downtime",
        "Downtime by cause",
        "Drills measure only the failovers and the deploys.",
        figure,
    )


def charts(run: StoredRun) -> Iterator[Chart]:
    spec, point = run.scenario.points[0].spec, run.result.points[0]
    assert isinstance(spec, ServiceSpec)
    timed = [d for d in point.drills or [] if d.kind == "single" and not (d.hang or d.repeat)]
    by_tier = [(tier, [d for d in timed if d.fail in tier.members]) for tier in spec.tiers]
    for number, (tier, drills) in enumerate([each for each in by_tier if each[1]][:_MOST_TIERS], 1):
        yield _outages(number, tier, drills, point)
    yield _downtime(run, point)

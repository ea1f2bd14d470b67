"""The checker of outage: a failover, or a deploy, costs no more than is promised."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from statistics import fmean, median

from loopbed_analysis.result import Finding
from loopbed_core.drills import Drill
from loopbed_core.models.promises import is_recovery
from loopbed_core.units import counted, format_duration, format_measured
from loopbed_drills.checkers import survey
from loopbed_drills.checkers.downtime import DowntimeEstimate
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.series import Deploys, Series
from loopbed_drills.checkers.wording import MORE_DRILLS, percent, too_few, with_fault


def _estimate(series: Series) -> str:
    assert series.found
    what = "a deploy of {} costs" if isinstance(series, Deploys) else "the failover of {} takes"
    mean, low, high = map(format_measured, series.found)
    text = f"{what.format(series.tier.name)} {mean} (95%: {low} to {high})"
    if hung := len(series.drawn) - len(series.timed):
        text += f" without the {counted(hung, 'drill')} that hung"
    if series.promise is None:
        return text
    return f"{text}, where {format_measured(series.promise)} is promised"


def _errors_that_go_on(series: Series) -> Iterator[str]:
    name, repair = series.tier.name, series.tier.repair.mean
    for each in series.strata.values():
        shares = each.errors if each.lingering.is_clear else list(filter(None, each.errors))
        if shares and (share := fmean(shares)) > 0:
            who = {"leader": "the leader", "follower": "a follower", None: "a member"}[each.role]
            yield (
                f"{percent(share)} of requests go on failing for as long as {who} of {name} is "
                f"down, which is {format_duration(share * repair, 2)} over a repair of "
                + format_measured(repair)
            )


def _outliers(series: Series) -> list[str]:
    """A mean hides that a few failovers are far slower than the rest."""
    costs = [each.cost for each in series.timed]
    usual = max(series.allowed * series.share, median(costs or [0]))
    slow = [each for each in costs if each > 2 * usual]
    if not series.promise or not 0 < len(slow) < 0.4 * len(series.timed):
        return []
    count = f"{len(slow)} of {len(series.timed)} drills"
    return [
        f"{count} cost far more than the rest, up to {format_measured(max(slow) / series.share)}"
    ]


def _offer(series: Series) -> dict[str, float]:
    key = series.measure if isinstance(series, Deploys) else series.tier.name
    return {} if series.supported is None else {key: series.supported}


def _too_slow(evidence: Evidence, series: Series) -> Finding:
    alike: dict[tuple[str, str], list[Drill]] = defaultdict(list)
    for each in series.timed:
        alike["the leader" if each.role == "leader" else each.fail, each.fault].append(each)
    dearest = max(alike.values(), key=lambda drills: fmean(each.cost for each in drills))
    worst = max(dearest, key=lambda each: each.cost)
    differs = partial(Finding, "outage", series.measure, "differs", drill=evidence.number(worst))
    if isinstance(series, Deploys):
        count = f"{sum(series.failed):,} probes failed, in {sum(map(bool, series.failed))}"
        step = "take each member out of service before it stops, or raise `costs` under `deploys`"
        return differs(f"{_estimate(series)}: {count} of {len(series.timed)} rounds", step)
    if errors := "; ".join(_errors_that_go_on(series)):
        return differs(
            f"{errors}; so {_estimate(series)}", "stop requests from reaching a lost member"
        )
    parts = [_estimate(series), *_outliers(series), f"{with_fault(worst)} costs the most"]
    step = "shorten the health checks or timeouts that notice a lost member"
    returning = sum(d.return_outage for d in series.timed) / sum(d.cost for d in series.timed)
    if returning >= 0.2:
        parts.append(f"{returning:.0%} of the outage comes when a member returns")
    if returning > 0.5:
        step = "let a member that returns take requests only once it can serve them"
    step += ", or promise what the drills support" if (offer := _offer(series)) else ""
    return differs("; ".join(parts), step, promises=offer)


def _cut_off(evidence: Evidence, series: Series) -> Drill | None:
    """Slow drills are the likeliest to be cut off, so leaving them out would flatter the tier."""
    is_deploy, tier = isinstance(series, Deploys), series.tier

    def is_own(drill: Drill) -> bool:
        kinds = ("deploy",) if is_deploy else ("single", "pair", "shared")
        is_timed = not is_recovery(evidence.spec, drill.kind, drill.fail)
        return drill.kind in kinds and is_timed and tier in evidence.tiers_of(drill)

    if not (cut := max(filter(is_own, evidence.cut_off), key=lambda d: d.cost, default=None)):
        return None
    if any(each.hang or each.cost >= cut.cost for each in evidence.drills if is_own(each)):
        return None
    return cut if cut.cost > series.allowed * series.share else None


def _of_series(evidence: Evidence, series: Series) -> Iterator[Finding]:
    """Only the first one counts."""
    tier, open_ = series.tier, partial(Finding, "outage", series.measure, "inconclusive")
    if series.verdict == "differs":
        yield _too_slow(evidence, series)
    if cut := _cut_off(evidence, series):
        yield open_(
            f"{with_fault(cut)} was cut off after an outage of "
            f"{format_measured(cut.cost / series.share)}, which is longer than is promised "
            "and than in any drill that ended",
            "run anew, and let the run come to its end",
        )
    if not isinstance(series, Deploys):
        left = [*survey.rows(evidence, tier), *survey.confirmations(evidence, tier)]
        yield from survey.not_made("outage", series.measure, left)
    drills = f"{'deploys' if isinstance(series, Deploys) else 'drills'} of {tier.name}"
    if not series.found:
        hung = (
            f"{len(series.drawn) - len(series.timed)} of {counted(len(series.drawn), 'drill')} hung"
        )
        yield open_(f"the {series.name} of {tier.name} was not timed: {hung}", MORE_DRILLS)
    if more := series.shortfall.total():
        yield open_(too_few(drills, series.resolution, evidence.settings.rarest, more), MORE_DRILLS)
    if any(each.lingering.is_suspected for each in series.strata.values()):
        cause = "probes went on failing after the outage seemed over"
        yield open_(
            f"in the {drills}, {cause}; more would tell whether that is chance", MORE_DRILLS
        )
    message = "; ".join([_estimate(series), *_errors_that_go_on(series), *_outliers(series)])
    if series.verdict == "inconclusive":
        offer, count = _offer(series), counted(len(series.drawn), "drill")
        step = MORE_DRILLS + (", or promise what these support" if offer else "")
        yield open_(f"it is still open after {count}: {message}", step, promises=offer)
    offer = _offer(series) if series.promise is None else {}
    yield Finding("outage", series.measure, "agrees", message, promises=offer)


def check(evidence: Evidence) -> Iterator[Finding]:
    for series in evidence.series:
        yield next(_of_series(evidence, series))
    estimate = DowntimeEstimate(evidence)
    if (slo := evidence.spec.slo) and (verdict := estimate.slo_verdict):
        own = f"its slo of {100 * slo.availability:.10g}%"
        part = "measured" if estimate.share_measured > 0.5 else "assumed"
        message, step = {
            "agrees": (f"the service meets {own}", ""),
            "differs": (
                f"the service misses {own}, mostly through the downtime that is {part}",
                "make the change that would help most, or lower the `slo`",
            ),
            "inconclusive": (
                f"the drills are too few to tell whether the service meets {own}",
                MORE_DRILLS,
            ),
        }[verdict]
        yield Finding("outage", "slo", verdict, message, step)

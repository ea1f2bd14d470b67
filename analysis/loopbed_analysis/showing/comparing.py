"""Two stored runs side by side, and whether the second is worse."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean
from typing import Literal, NamedTuple

from msgspec import Struct

from loopbed_analysis.judging import changes
from loopbed_analysis.result import MeasureResult, PointResult, Result
from loopbed_analysis.showing import outline, tabular, wording
from loopbed_analysis.showing.account import with_account
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.drills import Drill
from loopbed_core.errors import InputError, Invalid
from loopbed_core.models.promises import share_of, timed_cost
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios.scenario import spec_class
from loopbed_core.units import parse_duration, parse_probability

#: The chance of a false alarm, which all rows share.
_LEVEL = 0.04
_ANY = "any fault"
#: With fewer, a failover's interval rests on the promise more than on the drills.
_LEAST_DRILLS = 5


class Change(Struct):
    """None stands for unknown or infinite."""

    #: The row of the table, or the point of a sweep; and the figure.
    of: str
    measure: str
    unit: str
    before: float | None
    after: float | None
    #: The interval for after minus before.
    low: float | None = None
    high: float | None = None
    verdict: Literal["worse", "better"] | None = None
    #: In each run, for a row of drills.
    drills: tuple[int, int] | None = None


class Comparison(Struct):
    #: The folders, and their runs' headlines.
    folders: tuple[str, str]
    headlines: tuple[str, str]
    tolerance: float
    changes: list[Change]
    #: The violations that only the second run has, and only the first.
    new_violations: list[str]
    old_violations: list[str]
    #: The rows that only one of them has, in words.
    unmatched: list[str]

    @property
    def exit_code(self) -> int:
        return int(bool(self.new_violations) or any(c.verdict == "worse" for c in self.changes))


class _Test(NamedTuple):
    change: Change
    #: Gives the interval, at a level for each end. None if there is nothing to test.
    interval: Callable[[float], tuple[float, float]] | None
    #: 1 if more is worse, and else -1.
    sign: int = 1
    #: A change that is no greater cannot be measured.
    least: float = 0.0


class _Sample(NamedTuple):
    values: list[float]
    #: What one probe adds.
    step: float


#: By row and figure.
_Samples = dict[tuple[str, str], _Sample]


def _labels(spec: ServiceSpec, row: outline.Row) -> list[str]:
    """A guessed role meets a known one, and a tier may have grown."""
    tier = next((each for each in spec.tiers if each.name == row.tier), None)
    is_even = tier and row.lost == f"{tier.name}, one of {len(tier.members)}"
    lost = row.tier if is_even else row.lost.removesuffix("?") if row.tier else row.lost
    return [f"{lost}, {fault}" for fault in (row.fault, _ANY)] if row.fault else [lost]


def _samples(run: StoredRun) -> _Samples:
    """A hang counts for as long as it was watched."""
    spec, point = run.drill_records and run.scenario.points[0].spec, run.result.points[0]
    if not isinstance(spec, ServiceSpec):
        return {}
    every, groups = run.drill_records[0].every, defaultdict[str, list[Drill]](list)
    for row, own in sorted(outline.rows(spec, point, every).items()):
        for label in _labels(spec, row)[: 1 if row.follows else None]:
            groups[label] = groups.pop(label, []) + list(own.values())
    found = {}
    for label, drills in groups.items():
        # Drills that were chosen, as after a hang, would weigh too much.
        drawn, share = [d for d in drills if not d.repeat] or drills, share_of(spec, drills[0])
        if not label.endswith(_ANY) or len({each.fault for each in drawn}) > 1:
            outages = [timed_cost(spec, each) / share for each in drawn]
            found[label, "outage"] = _Sample(outages, every / share)
            if lost := [each.lost * every for each in drawn if each.lost is not None]:
                found[label, "data loss"] = _Sample(lost, every)
    return found


def _faults(samples: _Samples, label: str) -> set[str]:
    return {each for each, _ in samples if each.rpartition(", ")[0] == label.rpartition(", ")[0]}


def _of_drills(before: _Samples, after: _Samples) -> Iterator[_Test]:
    for label, measure in (key for key in before if key in after):
        old, new = before[label, measure], after[label, measure]
        is_pooled, has_any = label.endswith(_ANY), any([*old.values, *new.values])
        if is_pooled and _faults(before, label) != _faults(after, label):
            continue
        if has_any or (measure == "outage" and not is_pooled):
            means, counts = (fmean(old.values), fmean(new.values)), (len(old[0]), len(new[0]))
            interval = partial(changes.of_means, old.values, new.values) if has_any else None
            change = Change(label, measure, "s", *means, drills=counts)
            yield _Test(change, interval, least=max(old.step, new.step))


def _measures(result: Result, point: PointResult) -> dict[str, MeasureResult]:
    """Of drills, only those that rest on no assumed `mttf`."""
    found = tabular.comparable(result.model, point.measures)
    if point.drills is not None:
        is_enough = sum(each.kind != "blackout" for each in point.drills) >= _LEAST_DRILLS
        own = ("failover.", "deploy.") if is_enough else ()
        found = {name: each for name, each in found.items() if name.startswith(own)}
    return {name: each for name, each in found.items() if (each.low, each.high) != (None, None)}


def _meant(value: object) -> object:
    """So that `1 d` meets `24 h`."""
    for parse in parse_duration, parse_probability:
        with contextlib.suppress(Invalid):
            return f"{parse(value):.12g}"
    return value


def _paired(before: Result, after: Result) -> list[tuple[PointResult, PointResult]]:
    if len(before.points) == len(after.points) == 1:
        return [(before.points[0], after.points[0])]
    olds, news = (
        [(point, {key: _meant(each) for key, each in point.params.items()}) for point in run.points]
        for run in (before, after)
    )
    return [(old, new) for old, own in olds for new, other in news if own == other]


def _unpaired(name: str, own: Result, other: Result) -> Iterator[str]:
    paired = {id(point) for point, _ in _paired(own, other)}
    for point in (each for each in own.points if id(each) not in paired):
        yield f"only {name} has the point {wording.label(point.params)}"


def _of_measures(before: Result, after: Result, least: float) -> Iterator[_Test]:
    for old_point, new_point in _paired(before, after):
        olds, news = _measures(before, old_point), _measures(after, new_point)
        for name in (each for each in olds if each in news):
            old, new, label = olds[name], news[name], tabular.label(before.model, name)
            change = Change(
                wording.label(old_point.params), label, old.unit, old.measured, new.measured
            )
            kind = spec_class(before.model).measure(name)  # none for an availability's complement
            sign = -kind.better if kind else 1
            yield _Test(change, partial(changes.of_measures, old, new), sign, least)


def _judge(test: _Test, level: float, tolerance: float, is_trusted: bool) -> Change:
    change = test.change
    if test.interval:
        ends = test.interval(level)
        change.low, change.high = (end if math.isfinite(end) else None for end in ends)
        low, high = sorted(test.sign * end for end in ends)
        margin = max(tolerance * abs(change.before or 0.0), test.least) * (1 + 1e-9)
        is_better = high < -margin and is_trusted
        change.verdict = "worse" if low > margin else "better" if is_better else None
    return change


def _violations(result: Result, other: Result) -> list[str]:
    """Those of a rule that the other run kept, in the same tier if both runs tell that."""
    own, theirs = (
        {(each.rule, each.of): each.message for each in run.points[0].findings[::-1] if each.rule}
        for run in (result, other)
    )
    if not (result.points[0].findings and other.points[0].findings):
        own, theirs = (
            {(each.rule, ""): each.message for each in run.violations[::-1]}
            for run in (result, other)
        )
    return [message for key, message in own.items() if key not in theirs][::-1]


def _unmatched(name: str, own: _Samples, other: _Samples) -> Iterator[str]:
    for label, measure in own:
        if measure == "outage" and (label, measure) not in other and not label.endswith(_ANY):
            yield f"only {name} has {label}"
    if other and {measure for _, measure in own} > {measure for _, measure in other}:
        yield f"only {name} has read its writes back"


def _check_models(before: StoredRun, after: StoredRun) -> None:
    if before.result.model != after.result.model:
        models = (f"{run.path} is a run of `{run.result.model}`" for run in (before, after))
        raise InputError(f"the runs have nothing in common: {', and '.join(models)}")


def compare(before: StoredRun, after: StoredRun, tolerance: float) -> Comparison:
    _check_models(before, after)
    old, new, old_rows, new_rows = before.result, after.result, _samples(before), _samples(after)
    step = max((each.step for each in (*old_rows.values(), *new_rows.values())), default=0.0)
    tests = [*_of_drills(old_rows, new_rows), *_of_measures(old, new, step)]
    broken, mended = _violations(new, old), _violations(old, new)
    # A violation may end a run before it has measured anything.
    if not tests and not (broken and _paired(old, new) and not (old_rows and new_rows)):
        raise InputError(
            f"{before.path} and {after.path} have nothing in common: no row or measure was "
            "measured in both"
        )
    level = _LEVEL / max(sum(bool(each.interval) for each in tests), 2)
    # A probe that misses faults makes every outage look short.
    is_trusted = all(f.verdict == "agrees" for f in new.points[0].findings if f.checker == "probe")
    unmatched = [
        *_unmatched("BEFORE", old_rows, new_rows),
        *_unmatched("AFTER", new_rows, old_rows),
        *_unpaired("BEFORE", old, new),
        *_unpaired("AFTER", new, old),
    ]
    return Comparison(
        (str(before.path), str(after.path)),
        (wording.headline(with_account(before)), wording.headline(with_account(after))),
        tolerance,
        [_judge(each, level, tolerance, is_trusted) for each in tests],
        broken,
        mended,
        unmatched,
    )

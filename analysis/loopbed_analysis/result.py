"""The result of a run or a prediction, as Python objects and as JSON. Times are in seconds."""

from __future__ import annotations

import json
import math
from typing import Any, Literal

import msgspec
from msgspec import Struct

from loopbed_core.drills import Background, Drill, Entry, Latency, Setup
from loopbed_core.tally import Expectation, Moment, Violation

FORMAT = 1

Verdict = Literal["differs", "inconclusive", "approximate", "agrees"]
#: From worst to best.
VERDICTS: tuple[Verdict, ...] = ("differs", "inconclusive", "approximate", "agrees")
Status = Literal["predicted", "running", "finished", "interrupted", "failed"]
Stopped = Literal[
    "precision",
    "cycles",
    "budget",
    "interrupted",
    "violation",
    "lateness",
    "events",
    "tail",
    "verdict",
    "noise",
    "hang",
]


class MeasureResult(Struct):
    """None stands for unknown or infinite. `low` and `high` bound a 95% interval."""

    unit: str
    predicted: float | int | None = None
    measured: float | None = None
    low: float | None = None
    high: float | None = None
    #: None for a measure that is shown but not judged.
    verdict: Verdict | None = None
    #: What loopbed's own node measured, where that is judged against in place of `predicted`.
    baseline: float | None = None


class Outages(Struct):
    """The drills of one kind, on one tier or shared cause, by one fault."""

    kind: str
    of: str
    fault: str
    drills: int
    #: What a drill cost, hangs aside.
    mean: float | None
    worst: float | None
    hangs: int


class Loss(Struct):
    """The drills that took the same kind of thing away, as clients saw them."""

    #: In words, with the role where there is one.
    lost: str
    fault: str
    drills: int
    #: Of what a drill cost, hangs aside.
    median: float | None
    worst: float | None
    hangs: int
    #: What such a drill may cost on average.
    promised: float | None
    #: Of the requests: those that the lost member took. A cost divided by this is a failover.
    share: float = 1.0
    #: The longest that a served probe took.
    slowest: float | None = None
    lost_writes: int | None = None
    #: The number of its worst drill; and whether its drills are among those that differ.
    drill: int | None = None
    differs: bool = False


class Timeline(Struct):
    #: Its number, from 1.
    drill: int
    entries: list[Entry]


class Downtime(Struct):
    """The unavailability in its two parts."""

    #: The value, and the ends of its 95% interval; None if drills measured nothing.
    measured: list[float] | None
    assumed: float
    #: The largest part of what is assumed, in words.
    mostly: str
    #: The availability that the scenario's `slo` asks for.
    slo: float | None


class Finding(Struct, omit_defaults=True):
    """What one checker of drills says of one promise."""

    checker: str
    #: The measure or the tier, if it is about one.
    of: str
    verdict: Verdict
    message: str
    #: What to do about it, and the number of the drill that shows it.
    step: str = ""
    drill: int | None = None
    #: The rule that it breaks, if it is a violation.
    rule: str = ""
    #: As in `Account`.
    promises: dict[str, float] = {}
    #: For a promise that bounds the worst case: what was seen, and that bound if there is one.
    measured: float | None = None
    allowed: float | None = None

    def __post_init__(self) -> None:
        self.allowed = None if self.allowed == math.inf else self.allowed


class Account(Struct):
    """A run of drills as it is told to a reader, with each thing in one place."""

    losses: list[Loss] = []
    #: On the system file, where it may not be what its user meant.
    warnings: list[str] = []
    #: In place of findings, in a run of 0.3.0.
    readings: list[str] = []
    writes: str = ""
    other_causes: list[str] = []
    downtime: Downtime | None = None
    unseen: list[str] = []
    unchecked: list[str] = []
    #: The reason for the verdict.
    cause: str = ""
    next_step: str = ""
    #: The number of the drill that the step is about, from 1.
    drill: int | None = None
    #: By tier, or `deploy.TIER`: a promise that the drills support, where the step offers one.
    promises: dict[str, float] = {}
    details: list[str] = []
    #: Of that drill, or else of the worst one.
    timeline: Timeline | None = None
    #: For `repeat`: the drill as it went before.
    repeated: Drill | None = None


class Improvement(Struct):
    #: In words.
    change: str
    #: What it would be then.
    unavailability: float


class PointResult(Struct):
    #: The swept keys, as written.
    params: dict[str, Any]
    measures: dict[str, MeasureResult]
    cycles: int = 0
    stopped: Stopped | None = None
    verdict: Verdict | None = None
    #: Each node's own measures, by its number as text, where nodes differ.
    nodes: dict[str, dict[str, MeasureResult]] = {}
    #: By measure, then key: the percent by which it changes if the key grows by one percent.
    sensitivities: dict[str, dict[str, float]] = {}
    #: For `solve`: the key's value, and whether it meets the target.
    solution: float | None = None
    reached: bool | None = None
    #: For a script.
    expectations: list[Expectation] | None = None
    timeline: list[Moment] | None = None
    #: For the real clock: `speed`, `messages`, and the `median`, `p99` and `max` of their lateness
    #: as shares of `delay`; `suggested_speed` if they were too late; `histogram`.
    lateness: dict[str, Any] = {}
    #: What to do, why the point is inconclusive, and what else a reader should know.
    notes: list[str] = []
    #: For a real system: in the order in which they ended.
    drills: list[Drill] | None = None
    outages: list[Outages] = []
    #: The worst first.
    findings: list[Finding] = []
    #: By tier: the least share of failovers that a flaw must strike for the drills to show it.
    resolution: dict[str, float] = {}
    background: Background | None = None
    #: In quiet times.
    latency: Latency | None = None
    #: How far an `agrees` reaches.
    caveats: list[str] = []
    setup: Setup | None = None
    account: Account | None = None
    #: For a service: the changes that would help most, the best first.
    improvements: list[Improvement] = []


class Result(Struct, kw_only=True):
    format: int = FORMAT
    model: str
    title: str = ""
    seed: int | None = None
    status: Status
    verdict: Verdict | None = None
    #: Why the run failed, if it did.
    error: str | None = None
    violations: list[Violation] = []
    options: dict[str, Any] = {}
    versions: dict[str, str] = {}
    timing: dict[str, float | None] = {}
    #: By point: the wall time that went into it.
    point_times: list[float] = []
    notes: list[str] = []
    #: For a user's loop nodes, by point: the most cycles that one of them lived through.
    oldest: list[int] = []
    #: For nodes that differ only in their measures: how to see one failure that shows it.
    replay: str | None = None
    #: The run's folder, if it has one.
    folder: str | None = None
    points: list[PointResult]

    @property
    def exit_code(self) -> int:
        """What the command line exits with."""
        if self.status in ("interrupted", "failed"):
            return 130 if self.status == "interrupted" else 4
        return {"differs": 1, "inconclusive": 3}.get(self.verdict or "", 0)

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = msgspec.to_builtins(self)
        _drop_empty(data, "error", "folder", "notes", "oldest", "replay", "point_times")
        for point in data["points"]:
            if unmeasured := self.status == "predicted":
                _drop_empty(point, "cycles", "stopped", "verdict")
            for measures in (point["measures"], *point["nodes"].values()):
                for measure in measures.values():
                    _drop_empty(measure, "baseline")
                    if unmeasured:
                        _drop_empty(measure, "measured", "low", "high", "verdict")
            _drop_empty(point, *_OPTIONAL)
            if point["reached"] is None:
                del point["solution"], point["reached"]
            if point["drills"] is None:
                del point["drills"]
            if point["timeline"] is None:
                del point["timeline"], point["expectations"]
        return data

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def records(self) -> list[dict[str, Any]]:
        """A flat row for each measure of each point, as `pandas.DataFrame` takes them."""
        rows = []
        compared = any(m.baseline is not None for p in self.points for m in p.measures.values())
        for index, point in enumerate(self.points):
            head = {"point": index} | {key: _flat(value) for key, value in point.params.items()}
            tail = {"cycles": point.cycles, "stopped": point.stopped}
            for node, measures in {"": point.measures, **point.nodes}.items():
                for name, measure in measures.items():
                    which = {"node": int(node) if node else None, "measure": name}
                    rows.append(head | which | msgspec.structs.asdict(measure) | tail)
                    if not compared:
                        del rows[-1]["baseline"]
            for each in point.expectations or []:
                texts = {"expected": _flat(each.expected), "observed": _flat(each.observed)}
                rows.append(head | texts | {"ok": each.ok})
        return rows


_OF_DRILLS = (
    "outages",
    "findings",
    "resolution",
    "background",
    "latency",
    "caveats",
    "setup",
    "account",
)
_OPTIONAL = ("nodes", "notes", "lateness", "sensitivities", "improvements", *_OF_DRILLS)


def _drop_empty(data: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if not data[key]:
            del data[key]


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def worst(verdicts: list[Verdict | None]) -> Verdict:
    return next((verdict for verdict in VERDICTS if verdict in verdicts), "inconclusive")

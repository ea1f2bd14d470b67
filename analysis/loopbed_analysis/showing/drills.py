"""Single drills in words, and laid out on a time axis, for pages."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, get_args

from loopbed_analysis.result import Account, PointResult
from loopbed_core.drills import Drill, DrillKind, DrillRecord, Reach
from loopbed_core.models.promises import broke_promise, share_of
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.units import counted, format_duration, format_number

_MOST_STRIPS, _MOST_TICKS = 200, 5
_GROUPS = {
    "single": "Losing one member of {}",
    "shared": "Losing {}",
    "pair": "Losing a second member",
    "blackout": "Blackouts, which test the probe",
    "deploy": "Deploys of {}",
}


def promise(tier: Tier) -> str:
    parts = [f"needs {tier.need} of {len(tier.members)}"] if len(tier.members) > 1 else []
    if tier.spares:
        failover = "unknown" if tier.unknown else format_duration(tier.failover.mean, 3)
        parts += ["all serve" if tier.shares_load else "one serves", f"failover {failover}"]
    if tier.deploys:
        costs = "unknown" if tier.deploys.unknown else format_duration(tier.deploys.costs.mean, 3)
        parts += [f"a deploy every {format_duration(tier.deploys.every, 3)} costs {costs}"]
    parts += [f"mttf {format_duration(tier.mttf, 3)}"]
    parts += [f"repair {format_duration(tier.repair.mean, 3)}"]
    return ", ".join(parts if tier.drill else [*parts, "not drilled"])


class Shown(NamedTuple):
    number: int
    strip: DrillRecord
    broke_promise: bool
    #: Whether its timeline is shown.
    is_told: bool
    #: As in a `Loss`.
    share: float


class Group(NamedTuple):
    """Drills that share a time axis."""

    title: str
    drills: list[Shown]

    @property
    def seconds(self) -> float:
        return max(max(each.strip.probes, 1) * each.strip.every for each in self.drills)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Each with its place in percent."""
        least = self.seconds / _MOST_TICKS
        power = 10.0 ** math.floor(math.log10(least))
        step = next(n * power for n in (1, 2, 5, 10) if n * power >= least)
        times = (n * step for n in range(int(0.94 * self.seconds / step) + 1))
        return [(round(100 * t / self.seconds, 2), f"{format_number(t)} s") for t in times]


def groups(spec: ServiceSpec, strips: Sequence[DrillRecord], point: PointResult) -> list[Group]:
    """Of the latest drills, and of the earlier ones that went wrong or that the account names."""
    named = {e.drill for e in point.findings} | {
        e.drill for e in (point.account or Account()).losses
    }
    every = []
    for number, strip in enumerate(strips, 1):
        broke = broke_promise(spec, strip.drill, strip.every)
        every.append(
            Shown(number, strip, broke, broke or number in named, share_of(spec, strip.drill))
        )
    wrong = [each for each in every[:-_MOST_STRIPS] if each.is_told]
    wrong.sort(key=lambda each: (each.number in named, _gravity(each.strip.drill)))
    found: dict[tuple[int, str], list[Shown]] = defaultdict(list)
    for each in sorted(wrong[-_MOST_STRIPS:]) + every[-_MOST_STRIPS:]:
        drill = each.strip.drill
        name = spec.tier_of[drill.fail].name if drill.kind == "single" else drill.fail
        title = _GROUPS[drill.kind].format(name) + ", held long" * (
            drill.survey and drill.watched > 0
        )
        found[get_args(DrillKind).index(drill.kind), title].append(each)
    return [Group(title, own) for (_, title), own in sorted(found.items())]


def _gravity(drill: Drill) -> tuple[bool, float]:
    return drill.went_wrong, drill.cost


def clock(drill: Drill) -> str:
    """The time of day, in the zone of the machine that ran it."""
    try:
        return datetime.fromisoformat(drill.began).time().isoformat("milliseconds")[:-2]
    except ValueError:
        return ""


def day(strips: Sequence[DrillRecord]) -> str:
    """The day on which the drills began, with its time zone."""
    first = next((each.drill for each in strips if clock(each.drill)), None)
    return f"{datetime.fromisoformat(first.began):%Y-%m-%d, %Z}" if first else ""


def title(drill: Drill) -> str:
    if drill.kind == "deploy":
        return f"{drill.fail}, deploy"
    down = ", ".join(drill.down)
    more = {"pair": f" with {down} down", "blackout": " blackout"}.get(drill.kind, "")
    role = f" as {drill.role}" if drill.role else ""
    return f"{drill.fail}{role}{more}, {drill.fault_in_words}" + ", not drawn" * drill.repeat


def outcome(drill: Drill, share: float) -> str:
    cost = "hang" if drill.hang else format_duration(drill.cost / share, 3)
    if drill.blind:
        cost = "not noticed"
    elif drill.kind == "blackout" and not drill.hang:
        cost = "noticed"
    elif drill.return_outage and not drill.hang:
        cost += f", of which {format_duration(drill.return_outage / share, 3)} on return"
    flaws = [
        drill.lost and f"{counted(drill.lost, 'write')} lost",
        drill.duplicates and counted(drill.duplicates, "duplicate"),
        drill.staleness and f"a read {format_duration(drill.staleness, 2)} stale",
        drill.two_leaders and f"two leaders for {format_duration(drill.two_leaders, 2)}",
        drill.not_back and f"not back: {drill.not_back}",
    ]
    return "; ".join(str(each) for each in (cost, *flaws, drill.problem) if each)


def links(reach: Reach) -> str:
    """Who could reach whom, told from the side of the hosts that lost the most links."""
    lost = {a: [b for b in reach.hosts if b != a and not reach.talk(a, b)] for a in reach.hosts}
    parts, told = [], set[str]()
    for host in sorted(reach.hosts, key=lambda each: -len(lost[each])):
        if others := [each for each in lost[host] if each not in told]:
            kept = [each for each in reach.hosts if each != host and each not in lost[host]]
            still = f", but still reached {', '.join(kept)}" if kept else ""
            parts.append(f"{host} was cut off from {', '.join(others)}{still}")
            told.add(host)
    parts += [f"all that {a} sent was {format_duration(t, 3)} late" for a, t in reach.late.items()]
    return "; ".join([*parts, "all others reached each other" if told else "no link was cut"])


def link(reach: Reach, sender: str, receiver: str) -> str:
    """A cell of the table of links."""
    if sender == receiver:
        return ""
    if (sender, receiver) in reach.lost:
        return "no"
    return format_duration(reach.late[sender], 3) if sender in reach.late else "yes"

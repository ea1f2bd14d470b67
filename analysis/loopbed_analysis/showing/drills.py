"""Drills in words and rows, for the terminal and for pages."""

from __future__ import annotations

from collections.abc import Sequence

from loopbed_analysis.result import Outages, Result
from loopbed_core.drills import Drill, Reach, Strip
from loopbed_core.models.service import Tier
from loopbed_core.units import format_duration

_MOST_STRIPS = 200
COLUMNS = Outages.__struct_fields__


def cells(row: Outages) -> list[str]:
    times = ["" if time is None else format_duration(time, 3) for time in (row.mean, row.worst)]
    return [row.kind, row.of, row.fault, str(row.drills), *times, str(row.hangs)]


def promise(tier: Tier) -> str:
    parts = [f"needs {tier.need} of {len(tier.members)}"] * (len(tier.members) > 1)
    if tier.spares:
        parts += ["all serve" if tier.shares_load else "one serves"]
        parts += [f"failover {format_duration(tier.failover.mean, 3)}"]
    if tier.deploys:
        every, costs = (
            format_duration(t, 3) for t in (tier.deploys.every, tier.deploys.costs.mean)
        )
        parts += [f"a deploy every {every} costs {costs}"]
    parts += [f"mttf {format_duration(tier.mttf, 3)}"]
    parts += [f"repair {format_duration(tier.repair.mean, 3)}"]
    return ", ".join(parts + ["not drilled"] * (not tier.drill))


def _went_wrong(drill: Drill) -> bool:
    return bool(drill.hang or drill.problem or drill.lost)


def shown_strips(strips: Sequence[Strip]) -> list[tuple[int, Strip]]:
    """Each with its number: the latest, and those that went wrong."""
    numbered = list(enumerate(strips, 1))
    wrong = [(n, s) for n, s in numbered[:-_MOST_STRIPS] if _went_wrong(s.drill)]
    return wrong[-_MOST_STRIPS:] + numbered[-_MOST_STRIPS:]


def longest(strips: Sequence[tuple[int, Strip]]) -> float:
    return max(strip.probes * strip.every for _, strip in strips)


def title(drill: Drill) -> str:
    if drill.kind == "deploy":
        return f"{drill.fail}, deploy"
    down = ", ".join(drill.down)
    more = {"pair": f" with {down} down", "blackout": " blackout"}.get(drill.kind, "")
    role = f" as {drill.role}" if drill.role else ""
    return f"{drill.fail}{role}{more}, {drill.fault}" + (", not drawn" if drill.repeat else "")


def outcome(drill: Drill) -> str:
    cost = "hang" if drill.hang else format_duration(drill.outage, 3)
    if drill.return_outage and not drill.hang:
        cost += f" + {format_duration(drill.return_outage, 3)} at its return"
    lost = "" if drill.lost is None else f"{drill.lost:,} lost"
    return "; ".join(filter(None, [cost, lost, drill.problem]))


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


def headline(result: Result) -> str:
    [point] = result.points
    count = f"{point.cycles:,} drill{'s' * (point.cycles != 1)}"
    if result.status != "finished":
        what = {"failed": f"Failed: {result.error}.", "running": "Still running."}
        return f"{what.get(result.status, 'Interrupted.')} This result is partial: {count}."
    if result.verdict == "agrees":
        kept = f"Agrees: the system kept its promise in {count}"
        return "; ".join([kept, *point.caveats]) + "."
    return f"{(result.verdict or '').capitalize()}: {point.notes[0]}."

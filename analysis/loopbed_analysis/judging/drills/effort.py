"""How many single drills a tier has had, in terms of its resolution, and how many it needs."""

from __future__ import annotations

from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.judging.drills.resolution import (
    Draws,
    more_drills,
    resolution,
    until_next_look,
)
from loopbed_core.drills import FIRST_LOOK, Role

Batch = dict[Role | None, int]

_FIRST_FOLLOWERS = 4
_LEAST_SHARE = 1 / 8


def is_misaimed(failover: Failover) -> bool:
    """Whether followers cost so much more than the leader that `leader` may name the wrong one."""
    leader, follower = failover.strata.get("leader"), failover.strata.get("follower")
    if not (leader and follower and leader.costs) or failover.tier.shares_load:
        return False
    return follower.mean > 2 * leader.mean + failover.terms.every


def _among(failover: Failover, role: Role | None) -> int:
    if role == "leader" or failover.tier.shares_load:
        return 1
    members = len(failover.tier.members)
    return members - 1 if role == "follower" else members


def _draws(failover: Failover) -> dict[Role | None, list[Draws]]:
    """For each role that may be the one that serves, the drills that bear on it."""

    def of(role: Role | None) -> Draws:
        return Draws(sum(each.role == role for each in failover.drawn), _among(failover, role))

    if failover.tier.name not in failover.terms.aimed:
        return {None: [of(None)]}
    roles: list[Role] = ["leader", "follower"] if is_misaimed(failover) else ["leader"]
    return {role: [of(role), of(None)] for role in roles}


def reached(failover: Failover) -> float:
    return max(map(resolution, _draws(failover).values()))


def shortfall(failover: Failover) -> Batch:
    """The drills that the resolution still needs."""
    rarest, draws = failover.terms.rarest, _draws(failover)
    needed = {role: more_drills(draws[role], rarest, _among(failover, role)) for role in draws}
    return {role: count for role, count in needed.items() if count}


def next_batch(failover: Failover) -> Batch:
    """First what the resolution needs; then up to the next of 10, 20, 40, ... drills."""
    done, batch = len(failover.drawn), shortfall(failover)
    aimed = failover.tier.name in failover.terms.aimed
    if not done:
        batch = {role: max(count, FIRST_LOOK) for role, count in batch.items()}
        return {"follower": _FIRST_FOLLOWERS, **batch} if aimed else batch
    if batch:
        return batch
    more = until_next_look(done)
    if not aimed or "leader" not in failover.strata:
        return {"leader" if aimed else None: more}
    leader = failover.doubt(failover.strata["leader"])
    follower = failover.doubt(failover.strata["follower"])
    share = min(max(follower / (leader + follower or 1), _LEAST_SHARE), 1 - _LEAST_SHARE)
    followers = round(share * more)
    return {"follower": followers, "leader": more - followers}

"""Made-up histories of a store with two members, for tests and benchmarks of the checkers."""

import random
from collections import Counter

from drilling import planned, service
from loopbed_drills import history as h

EVERY, SETTLE, PATIENCE = 0.1, 0.5, 6
PROMISES = {"failover": "1.5 s", "serving": "one", "staleness": "1 s", "two_leaders": "1 s"}


def store(members="ab", **keys):
    """A planner, and the replay that it asks."""
    times = {"every": EVERY, "timeout": 0.3, "settle": SETTLE, "patience": PATIENCE}
    usual = {"rarest": 0.3, "reads": True, "counts_duplicates": True, "crashes": ["kill"]}
    settings = {"faults": ["kill"], "leader": len(members) > 1} | times | usual
    promises = PROMISES | keys.pop("promises", {})
    return planned(service(members, **promises), **settings | keys)


class Story:
    """Tells what one copy saw. The member `a` always leads, and reads see every write."""

    def __init__(self, seed=0):
        self.rng, self.stored, self.count = random.Random(seed), Counter(), 0
        #: The writes that reads do not show for now.
        self.hidden = set()
        self.records = [h.Start(1, 0, 0, "2026-01-01T00:00:00+00:00")]
        self.serve(1)
        self.audit()

    def add(self, kind, *fields, **keys):
        self.records.append(kind(1, round(self.count * EVERY - 0.05, 4), 0.01, *fields, **keys))

    def write(self, outcome="ok"):
        """One that timed out may have had its effect."""
        self.stored[self.count] += outcome == "ok" or self.rng.random() < 0.5
        at, error = round(self.count * EVERY, 4), "" if outcome == "ok" else "no answer"
        self.records.append(h.Write(1, at, 0.01, outcome, self.count, error))
        self.count += 1

    def read(self, before=None):
        shown = {n: count for n, count in self.stored.items() if count and n not in self.hidden}
        self.add(
            h.Read,
            "ok",
            h.as_ranges(shown),
            h.as_ranges(n for n in shown if shown[n] > 1),
            "",
            before,
        )

    def serve(self, seconds, leading="a"):
        for step in range(round(seconds / EVERY)):
            self.write()
            if step % 3 == 0:
                self.read()
                self.add(h.Leader, "web", list(leading))

    def fail(self, seconds):
        for _ in range(round(seconds / EVERY)):
            self.write("unknown")

    def audit(self):
        before = self.count
        for _ in range(3):
            for _ in range(4):
                self.write()
            self.read(before)

    def last_write(self):
        self.write()
        return self.count - 1

    def _under_fault(self, plan, costs, flaw):
        if plan.need.kind == "blackout":
            return (self.serve if flaw == "blind" else self.fail)(plan.hold + 1)
        if flaw == "hang":
            self.fail(PATIENCE)
            return self.add(h.Hang)
        self.fail(costs * (4 if flaw == "slow" else self.rng.uniform(0.2, 0.6)))
        for _ in range(3 if flaw == "recurring" else 0):
            self.serve(1)
            self.fail(0.3)
        self.serve(max(plan.watch, plan.hold) + SETTLE, "b")
        self.hidden = {self.last_write()} if flaw == "unreplicated" else set()
        if flaw == "unreadable":
            return self.add(h.Read, "failed", error="refused", before=self.count)
        return self.audit()

    def _after_mend(self, flaw):
        self.add(h.Ready, {"ended": "failed", "not back": "unknown"}.get(flaw, "ok"), "why")
        if flaw in ("ended", "not back"):
            return
        if flaw in ("lost", "twice"):
            self.stored[self.last_write()] += 1 if flaw == "twice" else -1
        self.hidden = {self.last_write()} if flaw in ("stale", "a little stale") else set()
        self.serve(
            2 if flaw in ("stale", "two leaders") else 0.6, "ab" if "leaders" in flaw else "a"
        )
        self.hidden = set()
        self.audit()
        self.add(h.Verify, "failed" if flaw == "verify" else "ok", "wrong" * (flaw == "verify"))

    def drill(self, plan, flaw=""):
        need, first = plan.need, len(self.records)
        member = {"leader": "a", "follower": "b", None: plan.members[0]}[need.role]
        fail, members = (member, [member]) if need.kind == "single" else (need.of, plan.members)
        role = {"a": "leader", "b": "follower"}.get(fail) if need.role or need.repeat else None
        self.serve(0.5)
        why = role, need.survey, need.repeat, plan.wait, plan.hold, plan.watch
        self.add(h.Fault, need.kind, fail, plan.fault, list(members), *why)
        self._under_fault(plan, member == "a", flaw)
        self.add(h.Mend)
        self.hidden = set()
        self._after_mend(flaw)
        self.add(h.End)
        return self.records[first:]


def sound_plans(seed=0, **keys):
    """The drills that a sound store gets, with its scenario and its settings."""
    (planner, replay), story, plans = store(seed=seed, **keys), Story(seed), []
    for record in story.records:
        replay.add(record)
    while not planner.is_over:
        plans.append(planner.take())
        for record in story.drill(plans[-1]):
            replay.add(record)
        planner.end(plans[-1])
    return plans, replay.spec, replay.settings

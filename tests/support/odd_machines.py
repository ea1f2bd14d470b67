"""Wrong nodes that report plausible states, and sound ones that go their own way."""

from loopbed.machines import LoopMachine, Message, Repair, Timer

NETWORKS = ["loop-networks", "--set", "topology=two-way"]
STRESSED = ["loop-stressed", "--set", "topology=two-way"]

#: Each exits 1 on its scenario.
WRONG = [
    ("NeverRepairs", STRESSED),  # every node is dead within ten cycles
    ("ReleasesAtOnce", ["millisecond-links"]),  # truly 3.4e-4, claims 4e-21
    ("ShortRepair", NETWORKS),
    ("AcceptsWhileBusy", [*NETWORKS, "--set", "acceptance=0.99"]),  # 1.9 times the downtime
    ("NoticesLate", NETWORKS),  # at least 17% more downtime
    ("RefusesWhileAsking", ["millisecond-links"]),  # shows only when two nodes fail together
    ("NeverHelps", ["loop-coupled", "--set", "topology=two-way"]),  # 14 times the downtime
]
#: None has a violation.
RIGHT = [("RetriesOnce", STRESSED), ("AsksAgainAfterAbort", STRESSED), ("Heartbeats", STRESSED)]

MINUTE = 60_000_000
HOUR = 60 * MINUTE


class NeverRepairs(LoopMachine):
    """Waits out the repair time when covered, but never orders the repair."""

    def on_accept(self, message):
        effects = super().on_accept(message)
        return [
            Timer("mended", (6 if e.both else 3) * HOUR) if isinstance(e, Repair) else e
            for e in effects
        ]

    def on_timer(self, name):
        return self.on_repaired() if name == "mended" else super().on_timer(name)


class ReleasesAtOnce(LoopMachine):
    """Releases its helper when the repair starts, not when it ends, and stays covered."""

    def on_accept(self, message):
        release = Message("release", self.node, message.origin, message.request)
        return [*super().on_accept(message), self.send(release)]


class ShortRepair(LoopMachine):
    """Mends one processor after both have failed."""

    def on_accept(self, message):
        effects = super().on_accept(message)
        return [Repair(both=False) if isinstance(e, Repair) else e for e in effects]


class AcceptsWhileBusy(LoopMachine):
    """Promises help that it cannot give."""

    def on_request(self, message, busy):
        return self.accept(message)


class NoticesLate(LoopMachine):
    """Notices each failure one hop's time after it happens."""

    seen = 0

    def on_failure(self, request):
        self.seen += 1
        return [Timer((request, self.seen), self.delay)]

    def on_timer(self, name):
        return super().on_failure(name[0]) if isinstance(name, tuple) else super().on_timer(name)


class RefusesWhileAsking(LoopMachine):
    """Sends a request straight back if it is itself waiting for an answer."""

    def on_request(self, message, busy):
        if self.state == "asking":
            return [self.send(Message("request", message.origin, message.origin, message.request))]
        return super().on_request(message, busy)


class NeverHelps(LoopMachine):
    """Passes every request on."""

    def on_request(self, message, busy):
        return self.pass_on(message)


class RetriesOnce(LoopMachine):
    """Asks round the loop a second time before it gives up."""

    retried = -1

    def on_refusal(self, message):
        if message.request != self.request or self.retried == self.request:
            return super().on_refusal(message)
        self.retried = self.request
        again = Message("request", self.node, self.routes.peers[0], self.request)
        return [self.send(again), self.timeout]


class AsksAgainAfterAbort(LoopMachine):
    """Finds another helper when its helper aborts, and is covered again."""

    def on_abort(self, message):
        effects, peers = super().on_abort(message), self.routes.peers
        for peer in peers[peers.index(message.origin) + 1 :][:1] if effects else []:
            effects.append(self.send(Message("request", self.node, peer, self.request)))
        return effects

    def on_accept(self, message):
        if message.request == self.request and self.state.startswith("dropped"):
            self.helper = message.origin
            return [self.enter(self.state.replace("dropped", "covered"))]
        return super().on_accept(message)


class Heartbeats(LoopMachine):
    """Pings its helper every minute while it is covered."""

    def on_accept(self, message):
        return [*super().on_accept(message), Timer("beat", MINUTE)]

    def on_timer(self, name):
        if name != "beat":
            return super().on_timer(name)
        if self.helper is None:
            return []
        ping = Message("ping", self.node, self.helper, self.request)
        return [self.send(ping), Timer("beat", MINUTE)]

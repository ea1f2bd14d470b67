"""Nodes whose faults show only in old age, in a long repair, or when a cable is cut."""

from loopbed.machines import Cancel, Enter, LoopMachine, Message, Timer

HOUR = 3_600_000_000

STRESSED = ["loop-stressed", "--set=topology=two-way"]
MODERN = ["millisecond-links"]
LOSSY = ["lossy-links", "--set=loss=0.001", "--set=retries=1"]
COUPLED = ["loop-coupled", "--set=topology=two-way"]
CABLES = ["cable-cuts", "--set=topology=two-way"]
STRESSED_CABLES = [
    "loop-stressed",
    *("--set=topology=single", "--set=delay=1min", "--set=link_mttf=500h", "--set=link_mttr=8h"),
]
LONG_ONE = [*MODERN, "--set=repair_one={dist: exponential, mean: 3 h}"]

#: Each exits 1 on its scenario, with a script that shows it.
WRONG = [
    ("LogFullAfterFifty", STRESSED),
    ("LogFullAfterFifty", LOSSY),
    ("LogFullAfterFifty", COUPLED),
    ("LogFullAfterFifty", CABLES),
    ("LeaksHelperSlots", STRESSED),
    ("LeaksHelperSlots", MODERN),
    ("LeaksOnEachAbort", ["loop-networks", "--set=topology=single"]),
    ("LeaksRelayBuffers", ["loop-networks", "--set=topology=single"]),
    ("LeaksWhenAskedInRepair", MODERN),
    ("CounterWraps", MODERN),
    ("CounterWraps", LOSSY),
    ("SlowsWithAge", MODERN),
    ("RunsOutOfRetries", LOSSY),
    ("LeaseNeverRenewed", LONG_ONE),  # shown as 4e-21 with no long repair, and truly 3.8e-11
    ("LeaseNeverRenewed", [*MODERN, "--set=repair_both={dist: gamma, shape: 2, mean: 6 h}"]),
    (
        "GivesUpOnLongRepairs",
        [*MODERN, "--set=repair_one={dist: lognormal, sigma: 0.8, mean: 3 h}"],
    ),
    ("IgnoresNewRoutes", CABLES),
    ("IgnoresNewRoutes", [*CABLES, "--set=loss=0.0001", "--set=retries=2"]),
    ("KeepsItsOldHops", ["cable-cuts", "--set=topology=two-way-bypass"]),
    ("KeepsLostHelper", CABLES),
    ("KeepsLostHelper", ["cable-cuts", "--set=topology=single"]),
    ("NeverTakesPeersBack", CABLES),
    ("RouteTableFills", CABLES),
    ("LostListNeverCleared", STRESSED_CABLES),
    ("LostListNeverCleared", CABLES),
    ("SulksAfterACut", CABLES),
    ("WaitsForEver", CABLES),
    ("NoRelayInRepair", [*MODERN, "--set=acceptance=0.999"]),
    ("NoRelayInRepair", [*LOSSY, "--set=topology=bypass"]),
    ("NoRelayInRepair", CABLES),
    ("RelaysAfterRepair", [*LOSSY, "--set=topology=single"]),
    ("ForgetsBoth", STRESSED),
    ("ForgetsBoth", MODERN),
]
#: None has a violation.
RIGHT = [
    ("SendsEverythingTwice", ["jitter-timeout", "--set=timeout=80ms", "--set=backup_mttf=10h"]),
    ("SendsEverythingTwice", [*CABLES, "--set=backup_mttf=10h", "--set=jitter=1ms"]),
    ("RenewsItsLease", LONG_ONE),
    ("LeaseNeverRenewed", [*STRESSED, "--set=repair_one={dist: exponential, mean: 3 h}"]),
    ("RotatesItsLog", CABLES),
    ("ClearsItsLostList", STRESSED_CABLES),
    ("ClearsItsLostList", CABLES),
]


class LogFullAfterFifty(LoopMachine):
    """Logs each request in a table of 50 that is never emptied; once it is full, it cannot ask."""

    logged = 0

    def on_failure(self, request):
        self.logged += self.state == "healthy"
        if self.state == "healthy" and self.logged > 50:
            self.request = request
            return [self.enter("asking"), *self.give_up()]
        return super().on_failure(request)


class RotatesItsLog(LogFullAfterFifty):
    def on_repaired(self):
        self.logged %= 50
        return super().on_repaired()


class LeaksHelperSlots(LoopMachine):
    """Has 700 slots for backups, and never frees one."""

    used = 0

    def accept(self, request):
        self.used += 1
        return super().accept(request) if self.used <= 700 else self.pass_on(request)


class LeaksOnEachAbort(LoopMachine):
    """Loses one of its 64 sockets whenever a helper aborts, and with none it hears no accept."""

    sockets = 64

    def on_abort(self, message):
        self.sockets -= 1
        return super().on_abort(message)

    def on_accept(self, message):
        return super().on_accept(message) if self.sockets > 0 else []


class LeaksRelayBuffers(LoopMachine):
    buffers = 2000

    def on_message(self, message, busy):
        self.buffers -= message.to != self.node
        if message.to != self.node and self.buffers < 0:
            return []
        return super().on_message(message, busy)


class LeaksWhenAskedInRepair(LoopMachine):
    """Loses one of its 100 buffers whenever it is asked during its own repair."""

    buffers = 100

    def on_request(self, message, busy):
        self.buffers -= self.state.startswith("covered")
        return super().on_request(message, busy) if self.buffers > 0 else []


class CounterWraps(LoopMachine):
    """Keeps the last request of each requester in ten bits, and takes a lower one for stale."""

    def __init__(self, *args):
        super().__init__(*args)
        self.latest = {}

    def on_request(self, message, busy):
        number = message.request // self.max_attempts % 1024
        if number < self.latest.get(message.origin, 0):
            return []
        self.latest[message.origin] = number
        return super().on_request(message, busy)


class SlowsWithAge(LoopMachine):
    """Searches a list that only grows, which takes a hop's time for each 2,000 entries."""

    entries = 0

    def accept(self, request):
        self.entries += 1
        return [Timer(request, self.delay * self.entries // 2000)]

    def on_timer(self, name):
        return super().accept(name) if isinstance(name, Message) else super().on_timer(name)


class RunsOutOfRetries(LoopMachine):
    """Has 100 retries for its whole life, where it should have some for each cycle."""

    left = 100

    def on_timer(self, name):
        self.left -= 1
        return super().on_timer(name) if self.left > 0 else self.give_up()


class LeaseNeverRenewed(LoopMachine):
    """Guards against a lost release with a lease of 48 h, which a longer repair outlasts."""

    def accept(self, request):
        return [*super().accept(request), Timer((request.origin, request.request), 48 * HOUR)]

    def on_release(self, message):
        return [*super().on_release(message), Cancel((message.origin, message.request))]

    def on_timer(self, name):
        return self.on_trouble(*name) if isinstance(name, tuple) else super().on_timer(name)


class RenewsItsLease(LeaseNeverRenewed):
    def on_accept(self, message):
        return [*super().on_accept(message), Timer("renew", 24 * HOUR)]

    def on_timer(self, name):
        if name != "renew":
            return super().on_timer(name)
        if self.helper is None:
            return []
        renewal = Message("renew", self.node, self.helper, self.request)
        return [self.send(renewal), Timer("renew", 24 * HOUR)]

    def on_message(self, message, busy):
        if (message.kind, message.to) == ("renew", self.node):
            return [Timer((message.origin, message.request), 48 * HOUR)]
        return super().on_message(message, busy)


class GivesUpOnLongRepairs(LoopMachine):
    """Lets its helper go when its timer of 2³¹ ms, or 25 days, runs out."""

    def on_accept(self, message):
        return [*super().on_accept(message), Timer("overflow", 2**31 * 1000)]

    def on_repaired(self):
        return [*super().on_repaired(), Cancel("overflow")]

    def on_timer(self, name):
        if name != "overflow" or self.helper is None:
            return super().on_timer(name)
        release = self.send(Message("release", self.node, self.helper, self.request))
        return [release, *self.lose_helper()]


class IgnoresNewRoutes(LoopMachine):
    """Notices that it has lost its helper, but sends as if no cable were cut."""

    def on_routes(self, routes):
        old, effects = self.routes, super().on_routes(routes)
        self.routes = old
        return effects


class KeepsItsOldHops(LoopMachine):
    """Takes its new peers, but not the ways to them."""

    def on_routes(self, routes):
        return super().on_routes(type(routes)(self.routes.via, routes.peers, routes.hears))


class KeepsLostHelper(LoopMachine):
    def on_routes(self, routes):
        self.routes = routes
        return []


class NeverTakesPeersBack(LoopMachine):
    def on_routes(self, routes):
        peers = [peer for peer in routes.peers if peer in self.routes.peers]
        return super().on_routes(type(routes)(routes.via, peers, routes.hears))


class RouteTableFills(LoopMachine):
    """Keeps every set of routes that it was given, and has room for 200."""

    room = 200

    def on_routes(self, routes):
        self.room -= 1
        return super().on_routes(routes) if self.room >= 0 else []


class LostListNeverCleared(LoopMachine):
    """Never clears the nodes lost during a wait, so it voids their accepts in all later cycles."""

    lost = frozenset()

    def on_routes(self, routes):
        if self.state in ("asking", "dark"):
            self.lost |= set(self.routes.peers) - set(routes.peers)
        return super().on_routes(routes)

    def on_accept(self, message):
        self.gone |= self.lost
        return super().on_accept(message)


class ClearsItsLostList(LostListNeverCleared):
    def on_repaired(self):
        self.lost = frozenset()
        return super().on_repaired()


class SulksAfterACut(LoopMachine):
    """Voids the accept of the one cycle that follows a repair in which its routes changed."""

    changed = sulks = False

    def on_routes(self, routes):
        self.changed |= self.state.startswith("covered")
        return super().on_routes(routes)

    def on_repaired(self):
        self.sulks, self.changed = self.changed, False
        return super().on_repaired()

    def on_accept(self, message):
        if self.sulks:
            self.gone |= {message.origin}
        return super().on_accept(message)


class WaitsForEver(LoopMachine):
    """Has no timeout, so a request that is on a cable when that is cut is the end of it."""

    def on_timer(self, name):
        return []


class NoRelayInRepair(LoopMachine):
    def on_message(self, message, busy):
        if message.to != self.node and self.state not in ("healthy", "asking", "dark"):
            return []
        return super().on_message(message, busy)


class RelaysAfterRepair(NoRelayInRepair):
    held = ()

    def on_message(self, message, busy):
        effects = super().on_message(message, busy)
        if message.to != self.node and not effects:
            self.held += (message,)
        return effects

    def on_repaired(self):
        held, self.held = self.held, ()
        return [*super().on_repaired(), *map(self.send, held)]


class ForgetsBoth(LoopMachine):
    """Repairs both processors, but reports `covered` where `covered-both` is due."""

    def enter(self, state):
        return Enter(super().enter(state).state.replace("covered-both", "covered"))


class SendsEverythingTwice(LoopMachine):
    """Sends each accept, abort and release twice, against loss."""

    def accept(self, request):
        return super().accept(request) * 2

    def on_trouble(self, requester, request):
        return super().on_trouble(requester, request) * 2

    def on_repaired(self):
        effects = super().on_repaired()
        return effects + effects[1:]

    def on_accept(self, message):
        if message.request == self.request and self.state.startswith("dropped"):
            return []  # a copy, from a helper that has since aborted
        return super().on_accept(message)

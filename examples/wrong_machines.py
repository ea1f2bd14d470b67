"""Nodes with one fault each.

Try: loopbed run loop-stressed --machine examples/wrong_machines.py:Late
"""

from collections.abc import Hashable

from loopbed.machines import (
    DebuggingMachine,
    Effects,
    Enter,
    InspectionMachine,
    LoopMachine,
    Message,
    ResetMachine,
    Timer,
    WatchdogMachine,
)


class Late(LoopMachine):
    """Answers one hop's time late."""

    def accept(self, request: Message) -> Effects:
        return [Timer(request, self.delay)]

    def on_timer(self, name: Hashable) -> Effects:
        return super().accept(name) if isinstance(name, Message) else super().on_timer(name)


class IgnoresAborts(LoopMachine):
    """Believes that it is covered after its helper has left."""

    def on_abort(self, message: Message) -> Effects:
        return []


class Refuses(LoopMachine):
    """Sends a request straight back when it is busy, where it should ask the next node."""

    def pass_on(self, request: Message) -> Effects:
        return [self.send(Message("request", request.origin, request.origin, request.request))]


class Drops(LoopMachine):
    """Loses a request when it is busy."""

    def pass_on(self, request: Message) -> Effects:
        return []


class TrustsItsWatchdog(WatchdogMachine):
    """Is reset even by a watchdog that has failed."""

    def on_timer(self, name: Hashable) -> Effects:
        self.watching = True
        return super().on_timer(name)


class CountsOneTooMany(ResetMachine):
    """Is interrupted one reset early."""

    resets = 1


class NeverImproves(DebuggingMachine):
    """Fixes faults, but fails as often as before."""

    def fix(self) -> Effects:
        self.fixed += 1
        return [Enter("fixed")]


class InspectsLate(InspectionMachine):
    """Lets a quarter more time pass between inspections."""

    def next_visit(self) -> Timer:
        return Timer("interval", self.settings["interval"] * 5 // 4)


class NeverRetries(LoopMachine):
    """Takes the first silence for a refusal. It is right on perfect links; try lossy-links."""

    def on_timer(self, name: Hashable) -> Effects:
        return self.give_up()


class TakesStaleAccepts(LoopMachine):
    """Releases the accept of an earlier attempt, and then takes it for the answer all the same."""

    def on_accept(self, message: Message) -> Effects:
        effects = super().on_accept(message)
        if self.state in ("asking", "dark"):
            effects += super().on_accept(Message("accept", message.origin, self.node, self.request))
        return effects


class IgnoresTimeout(LoopMachine):
    """Waits twice round the loop, whatever the scenario's `timeout`."""

    def on_failure(self, request: int) -> Effects:
        self.timeout = Timer(self.timeout.name, 2 * self.nodes * self.delay)
        return super().on_failure(request)

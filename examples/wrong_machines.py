"""Nodes with one fault each.

Try: loopbed run loop-stressed --machine examples/wrong_machines.py:Late
"""

from collections.abc import Hashable

from loopbed.machines import Effects, LoopMachine, Message, Timer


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

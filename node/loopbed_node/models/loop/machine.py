"""The loop protocol as a pure state machine: an event in, a list of effects out."""

from __future__ import annotations

from collections.abc import Hashable
from contextvars import ContextVar

from loopbed_core.models.loop.wire import TRANSITIONS, Routes, default_timeout
from loopbed_core.wire.protocol import Message
from loopbed_node.effects import Cancel, Effects, Enter, Repair, Send, Timer

#: Tells a new machine its timeout and attempts on imperfect links, with no change to `__init__`.
TERMS: ContextVar[tuple[int, int] | None] = ContextVar("terms", default=None)


_ENTER = {state: Enter(state) for state in TRANSITIONS}
_COVERED = {"asking": "covered", "dark": "covered-both"}
_REFUSED = {"asking": "refused", "dark": "refused-both"}
_DROPPED = {"covered": "dropped", "covered-both": "dropped-both"}
_REPAIR = {"asking": Repair(both=False), "dark": Repair(both=True)}
_NOBODY = frozenset[int]()
_SILENCE = "silence"
_ANSWERED = Cancel(_SILENCE)


class LoopMachine:
    """One node of a loop. Subclass it and override any method to try a protocol of your own."""

    def __init__(self, node: int, nodes: int, delay: int, coupled: bool, routes: Routes) -> None:
        self.node = node
        self.nodes = nodes
        self.delay = delay
        self.coupled = coupled
        self.routes = routes
        wait, attempts = TERMS.get() or (default_timeout(nodes, delay), 1)
        self.timeout = Timer(_SILENCE, wait)
        #: How often it asks before it takes silence for a refusal. Each attempt has its own number.
        self.max_attempts = attempts
        self.state = "healthy"
        #: The number of this node's latest request, and who accepted it.
        self.request = -1
        self.helper: int | None = None
        #: The (requester, request) of each backup that this node gives.
        self.helping: set[tuple[int, int]] = set()
        #: Nodes whose accept of the open request is already void: those lost, and those aborted.
        self.gone: frozenset[int] = _NOBODY
        self._aborted: frozenset[int] = _NOBODY

    # The events.

    def on_failure(self, request: int) -> Effects:
        """A processor failed. `request` is the number to ask under."""
        if self.state == "asking":
            return [self.enter("dark")]
        if self.state == "refused" and not self.routes.peers:  # both failed at one instant
            return [self.enter("refused-both"), _REPAIR["dark"]]
        if self.state != "healthy":
            return []
        self.request = request
        effects: Effects = [self.enter("asking")]
        if self.coupled:
            effects += self.abort_all()
        effects += self._ask(request)
        return effects

    def on_message(self, message: Message, busy: bool) -> Effects:
        """A message came over a link. `busy` says that this node cannot help with it."""
        if message.to != self.node:
            return [Send(self.routes.via.get(message.to), message)]
        kind = message.kind
        if kind == "request":
            if message.origin == self.node:
                return self.on_refusal(message)
            return self.on_request(message, busy)
        if kind == "accept":
            return self.on_accept(message)
        if kind == "release":
            return self.on_release(message)
        return self.on_abort(message) if kind == "abort" else []

    def on_repaired(self) -> Effects:
        helper, self.helper = self.helper, None
        if helper is None:
            return [self.enter("healthy")]
        release = Message("release", self.node, helper, self.request)
        return [self.enter("healthy"), self.send(release)]

    def on_trouble(self, asker: int, request: int) -> Effects:
        """This node can go on no further with that backup."""
        if (asker, request) not in self.helping:
            return []
        self.helping.remove((asker, request))
        return [self.send(Message("abort", self.node, asker, request))]

    def on_timer(self, name: Hashable) -> Effects:
        if name != _SILENCE:
            return []
        if self.state in _REFUSED and (self.request + 1) % self.max_attempts:
            return self._ask(self.request + 1)
        return self.give_up()

    def on_routes(self, routes: Routes) -> Effects:
        """Links or nodes were lost, or came back."""
        lost = set(self.routes.peers) - set(routes.peers)
        self.routes = routes
        self.gone |= lost
        self.helping = {backup for backup in self.helping if backup[0] not in lost}
        return self.lose_helper() if self.helper in lost else []

    # The messages that are addressed to this node.

    def on_request(self, message: Message, busy: bool) -> Effects:
        if self.coupled and (self.state != "healthy" or self.helping):
            busy = True
        if busy or message.origin not in self.routes.peers:
            return self.pass_on(message)
        return self.accept(message)

    def on_accept(self, message: Message) -> Effects:
        waiting = self.state
        if message.request != self.request or waiting not in _COVERED:
            if (message.origin, message.request) == (self.helper, self.request):
                return []
            return [self.send(Message("release", self.node, message.origin, message.request))]
        self.helper = message.origin
        effects: Effects = [self.enter(_COVERED[waiting]), _ANSWERED, _REPAIR[waiting]]
        if message.origin in self._aborted:
            effects += self.lose_helper()
        elif message.origin in self.gone:
            release = Message("release", self.node, message.origin, message.request)
            effects += [*self.lose_helper(), self.send(release)]
        return effects

    def on_refusal(self, message: Message) -> Effects:
        return self.give_up() if message.request == self.request else []

    def on_abort(self, message: Message) -> Effects:
        if message.request != self.request:
            return []
        if self.state in _COVERED:  # it overtook its own accept
            self._aborted |= {message.origin}
        return self.lose_helper() if message.origin == self.helper else []

    def on_release(self, message: Message) -> Effects:
        self.helping.discard((message.origin, message.request))
        return []

    # The steps.

    def _ask(self, request: int) -> Effects:
        self.request, self.gone, self._aborted = request, _NOBODY, _NOBODY
        if not self.routes.peers:
            return self.give_up()
        asking = Message("request", self.node, self.routes.peers[0], request)
        return [self.send(asking), self.timeout]

    def accept(self, request: Message) -> Effects:
        self.helping.add((request.origin, request.request))
        return [self.send(Message("accept", self.node, request.origin, request.request))]

    def pass_on(self, request: Message) -> Effects:
        """Ask the next node in loop order; if that is the requester, this is its refusal."""
        requester, peers = request.origin, self.routes.peers
        to = peers[0] if requester in peers else requester
        return [self.send(Message("request", requester, to, request.request))]

    def abort_all(self) -> Effects:
        return [effect for backup in sorted(self.helping) for effect in self.on_trouble(*backup)]

    def give_up(self) -> Effects:
        waiting = self.state
        if waiting not in _REFUSED:
            return []
        return [self.enter(_REFUSED[waiting]), _ANSWERED, _REPAIR[waiting]]

    def lose_helper(self) -> Effects:
        self.helper = None
        return [self.enter(_DROPPED[self.state])] if self.state in _DROPPED else []

    def enter(self, state: str) -> Enter:
        self.state = state
        return _ENTER.get(state) or Enter(state)

    def send(self, message: Message) -> Send:
        """Send by the shortest route."""
        return Send(self.routes.via.get(message.to), message)

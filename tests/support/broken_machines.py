"""Machines that break an invariant, or themselves."""

import os
import time

from loopbed.machines import Enter, LoopMachine, Message, Send, Timer


class Raises(LoopMachine):
    def on_repaired(self):
        print("a machine may print")
        raise RuntimeError("out of spares")


class Dies(LoopMachine):
    def on_repaired(self):
        print("the power is gone", flush=True)
        os._exit(9)


class CoversItself(LoopMachine):
    def on_refusal(self, message):
        return self.on_accept(Message("accept", self.node % 4 + 1, self.node, message.request))


class SkipsAsking(LoopMachine):
    def on_failure(self, request):
        return [self.enter("covered")]


class NeverDark(LoopMachine):
    def on_failure(self, request):
        return super().on_failure(request) if self.state == "healthy" else []


class NeverRepaired(LoopMachine):
    def on_repaired(self):
        return []


class Forgetful(LoopMachine):
    def on_repaired(self):
        super().on_repaired()


class Restless(LoopMachine):
    def on_repaired(self):
        return [Timer("again", 0)]

    def on_timer(self, name):
        return [Timer("again", 0)]


class Teleports(LoopMachine):
    def send(self, message):
        return Send(message.to, message)


class Sulks(LoopMachine):
    """Is honest about being down, and does nothing about it."""

    def on_failure(self, request):
        return [self.enter("asking" if self.state == "healthy" else "dark")]


class Babbles(LoopMachine):
    def on_repaired(self):
        return [Enter("pondering"), *super().on_repaired()]


class Scribbles(LoopMachine):
    def on_repaired(self):
        return [Enter(["healthy"]), *super().on_repaired()]


class Spins(LoopMachine):
    def on_abort(self, message):
        while True:
            try:
                self.request += 0
            except Exception:
                continue


class Sleeps(LoopMachine):
    def on_repaired(self):
        time.sleep(600)


class KeepsQuiet(LoopMachine):
    def on_trouble(self, requester, request):
        return []


class LosesAborts(LoopMachine):
    def on_message(self, message, busy):
        relayed = message.to != self.node and message.kind == "abort"
        return [] if relayed else super().on_message(message, busy)


class ForgesAccepts(LoopMachine):
    def pass_on(self, request):
        return [self.send(Message("accept", self.routes.peers[0], request.origin, request.request))]


class HelpsEveryone(LoopMachine):
    def on_request(self, message, busy):
        return self.accept(message) if self.state == "healthy" else self.pass_on(message)


class BreaksAtItsThird(LoopMachine):
    def on_abort(self, message):
        return [] if self.request == 2 else super().on_abort(message)

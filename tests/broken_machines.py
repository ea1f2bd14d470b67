"""Machines that break an invariant, or themselves."""

import os

from loopbed.machines import LoopMachine, Message, Send, Timer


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

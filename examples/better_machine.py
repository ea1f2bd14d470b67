"""A node that beats the model, which is no fault with --one-sided.

Try: loopbed run loop-stressed --set topology=two-way --on sim --one-sided \\
         --machine examples/better_machine.py:AsksBothWays
"""

from loopbed.machines import Effects, LoopMachine, Message


class AsksBothWays(LoopMachine):
    """Asks the node before it too, takes the first accept, and releases any other."""

    unanswered = 0

    def on_failure(self, request: int) -> Effects:
        effects, peers = super().on_failure(request), self.routes.peers
        if self.state == "asking":
            self.unanswered = min(len(peers), 2)
            effects += [
                self.send(Message("request", self.node, to, request)) for to in peers[1:][-1:]
            ]
        return effects

    def on_refusal(self, message: Message) -> Effects:
        self.unanswered -= message.request == self.request
        return [] if self.unanswered else super().on_refusal(message)

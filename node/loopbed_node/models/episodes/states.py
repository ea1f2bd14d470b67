"""Acts out a diagram of states: the clocks of a state race, and the first one wins.

An episode outlasts the mission, ends a life, and ends where its cycles began. A life ends in a down
state, or when all is as it was at the start.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from loopbed_core.models.episode_wire import CYCLING, LOT, RENEWED
from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Timer, Toss
from loopbed_node.models.episodes.lane import EpisodeMachine, Tie, episode_host

#: The name of the timer that is no event.
_LONG_ENOUGH = 0


class StatesMachine(EpisodeMachine):
    minds_ties = True
    state: int | None = None
    #: By event of that state: its number of clocks, and each next state with its last lot.
    listed: Mapping[str, Any] = {}
    is_cycling = False
    winner = ""

    def on_start(self) -> Effects:
        self.is_living, least = self.settings["lives"], self.settings["least"]
        self.is_early = bool(least)
        return [Timer(_LONG_ENOUGH, least), *self.enter(0)] if least else self.enter(0)

    def on_timer(self, name: Hashable) -> Effects:
        if not isinstance(name, str):
            self.is_early = False
            return self.finish(self.settings["home"] is None)
        self.winner, (_, targets) = name, self.listed[name]
        return [Toss(LOT)] if len(targets) > 1 else self.enter(targets[0][0])

    def on_draw(self, name: str, drawn: int) -> Effects:
        _, targets = self.listed[self.winner]
        return self.enter(next(state for state, last in targets if drawn <= last))

    def on_tie(self, *names: Hashable) -> None:
        if len(constant := [each for each in names if each in self.settings["constant"]]) > 1:
            raise Tie(f"the clocks of {constant[0]!r} and {constant[1]!r} end at the same instant")

    def finish(self, is_at_home: bool) -> Effects:
        return [Finish()] if is_at_home and not (self.is_early or self.is_living) else []

    def enter(self, state: int) -> Effects:
        name, is_down, listed = self.settings["states"][state]
        before, self.listed = self.listed, listed
        is_first, restarts, self.state = self.state is None, state == self.state, state
        effects: Effects = [Enter(name), *(Cancel(each) for each in before if each not in listed)]
        is_as_new = True
        for event, (clocks, _) in listed.items():
            if (
                restarts
                or event == self.winner
                or event not in before
                or before[event][0] != clocks
            ):
                effects.append(Await(event, 1 / clocks))
            elif event not in self.settings["exponential"]:
                is_as_new = False
        if is_down:
            self.is_living = False
        elif self.is_living and state == 0 and is_as_new and not (is_first or self.is_early):
            self.is_living = False
            effects.append(Enter(RENEWED))
        is_at_home = is_as_new and state == self.settings["home"]
        if is_at_home and not self.is_cycling:
            self.is_cycling = True
            return [*effects, Enter(CYCLING)]
        return effects + self.finish(is_at_home or self.settings["home"] is None)


HOST = episode_host(StatesMachine)

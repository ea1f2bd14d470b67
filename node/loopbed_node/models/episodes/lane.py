"""The machine and lane of models in which each node runs episodes by itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from loopbed_core.models.episode_wire import END, MOST_EVENTS, START, EpisodeSetup
from loopbed_core.wire.protocol import Message
from loopbed_node.effects import Await, Cancel, Effects, Enter, Finish, Timer, Toss
from loopbed_node.hosting.contract import Host, Stage
from loopbed_node.hosting.failures import Endless, MachineFailure


class Tie(Exception):
    """Timers are due together, and nothing says which comes first."""


class EpisodeMachine(ABC):
    """A new one is made for each episode."""

    minds_ties = False

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    @abstractmethod
    def on_start(self) -> Effects: ...

    @abstractmethod
    def on_timer(self, name: Hashable) -> Effects:
        """A `Timer` or an `Await` is due."""

    def on_toss(self, name: str, yes: bool) -> Effects:
        """A `Toss` came out this way."""
        return []

    def on_draw(self, name: str, drawn: int) -> Effects:
        return self.on_toss(name, drawn == 1)

    def on_tie(self, *names: Hashable) -> None:  # noqa: B027
        """If it `minds_ties`: these timers are due together, and the first will win."""


class EpisodeLane:
    """Each node's work is a generator that stops whenever it needs more draws of some name."""

    def __init__(self, stage: Stage, lane: int, every_message: bool) -> None:
        self.stage, self.lane = stage, lane
        self.draws: dict[int, dict[str, list[int]]] = {node: {} for node in stage.journals}
        self.workers = {node: self._work(node) for node in stage.journals}
        self.wanted: dict[int, str] = {}

    def run(self, until: float, clock: int = 0) -> bool:
        for node, worker in list(self.workers.items()):
            try:
                self.wanted = {node: next(worker)}
                return True
            except StopIteration:
                del self.workers[node]
            except Endless:
                raise
            except Tie as tie:
                raise Endless(node, str(tie)) from None
            except (Exception, SystemExit) as error:
                raise MachineFailure.of(node, error) from None
        self.wanted = {}
        return True

    def due(self) -> int | None:
        return 0 if self.workers else None

    def deliver(self, node: int, sender: int, sent_at: int, message: Message) -> None:
        """These nodes exchange no messages."""

    def wants(self) -> dict[int, str]:
        return self.wanted

    def feed(self, node: int, supply: Any) -> None:
        for name, values in supply.items():
            self.draws[node][name] = values[::-1]

    def _work(self, node: int) -> Iterator[str]:
        setup: EpisodeSetup = self.stage.setup
        log, lane, draws = self.stage.journals[node].states.append, self.lane, self.draws[node]
        spent = 0
        for _ in range(setup.episodes):
            machine = self.stage.machine(setup.settings)
            timers: dict[Hashable, int] = {}
            tosses: list[tuple[str, int]] = []
            now, finished, effects = 0, False, machine.on_start()
            log((lane, 0, START))
            for events in range(1, MOST_EVENTS + 1):  # noqa: B007
                for effect in effects:
                    form = type(effect)
                    if form is Enter:
                        log((lane, now, effect.state))
                    elif form is Await or form is Toss:
                        name = effect.name
                        while not (left := draws.get(name)):
                            yield name
                        drawn = left.pop()
                        if form is Toss:
                            tosses.append((name, drawn))
                        elif drawn >= 0:
                            stretch = effect.stretch
                            timers[name] = now + (drawn if stretch == 1 else round(drawn * stretch))
                    elif form is Cancel:
                        timers.pop(effect.name, None)
                    elif form is Timer:
                        timers[effect.name] = now + int(effect.after)
                    elif form is Finish:
                        finished = True
                    else:
                        raise TypeError(f"{effect!r} is not an effect of this model")
                if finished:
                    break
                if tosses:
                    effects = machine.on_draw(*tosses.pop(0))
                elif timers:
                    due = min(timers, key=timers.__getitem__)
                    now = timers.pop(due)
                    if machine.minds_ties and now in timers.values():
                        machine.on_tie(due, *(name for name in timers if timers[name] == now))
                    effects = machine.on_timer(due)
                else:
                    raise RuntimeError("it came to rest without finishing its episode")
            else:
                raise Endless(node, f"an episode passed {MOST_EVENTS:,} events")
            log((lane, now, END))
            spent += events
            if spent >= setup.events:
                return


def episode_host(machine: type[EpisodeMachine]) -> Host:
    return Host(machine, EpisodeSetup, EpisodeLane)

"""What a model gives to whoever hosts its machines: the simulator or the node service."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from loopbed_core import models
from loopbed_core.wire.protocol import KINDS, Message, RepairRow, SentRow, StateRow


@dataclass
class Journal:
    """What one node did, over all lanes."""

    states: list[StateRow] = field(default_factory=list)
    sent: list[SentRow] = field(default_factory=list)
    repairs: list[RepairRow] = field(default_factory=list)
    #: False for a program without the feature `repairs`, whose states then tell of them.
    has_repairs: bool = True
    #: On the real clock: how late each message was, and the most by which any event was.
    late: list[int] = field(default_factory=list)
    lag: int = 0
    #: Whether the first three hold their rows' cells, one after another, which is faster.
    flat: bool = False

    @cached_property
    def writers(self) -> list[Callable[[Any], None]]:
        """What adds a row to each of those three."""
        own: list[list[Any]] = [self.states, self.sent, self.repairs]
        return [rows.extend if self.flat else rows.append for rows in own]


@dataclass(frozen=True)
class Stage:
    """What all lanes of a batch share in one process."""

    setup: Any
    delay: int
    machine: type
    #: A journal for each node that is hosted here.
    journals: dict[int, Journal]
    #: The kinds of message that even a lane which need not journal them all must.
    kinds: frozenset[str] = KINDS
    #: Whether all nodes are hosted here and are the built-in one, on links that never fail them.
    is_usual: bool = False


class Lane(Protocol):
    """One independent network with its own clock, or the part of it that is hosted here."""

    def run(self, until: float, clock: int = 0) -> bool:
        """Act on what is due before `until`: when it is due, or at the real `clock` time.

        False if it stopped short of that, after more events than a quiet lane has in all.
        """

    def due(self) -> int | None:
        """When there is next something to do."""

    def deliver(self, node: int, sender: int, sent_at: int, message: Message) -> None:
        """Take a message that a node in another process sent."""

    def wants(self) -> dict[int, str]:
        """The nodes that cannot go on without more draws, and the name of those."""

    def feed(self, node: int, supply: Any) -> None:
        """Take what the orchestrator has supplied."""


@dataclass(frozen=True)
class Host:
    #: The model's own machine, and the base class of users' ones.
    machine: type
    setup: type
    #: Makes a lane from its number, and whether its journal must hold every message.
    lane: Callable[[Stage, int, bool], Lane]


def host_for(model: str) -> Host:
    host: Host = models.part("loopbed_node.models", models.MODELS[model].host, "HOST")
    return host

"""What a model gives to whoever hosts its machines: the simulator or the node service."""

from __future__ import annotations

import importlib
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from loopbed_core import models
from loopbed_core.errors import InputError, quoted
from loopbed_core.protocol import Error, Message, RepairRow, SentRow, StateRow
from loopbed_node.stuck import Stuck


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


@dataclass(frozen=True)
class Stage:
    """What all lanes of a batch share in one process."""

    setup: Any
    delay: int
    machine: type
    #: A journal for each node that is hosted here.
    journals: dict[int, Journal]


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
    #: Makes a lane from its number, and whether to journal the nodes' own kinds of message.
    lane: Callable[[Stage, int, bool], Lane]


def host_for(model: str) -> Host:
    host: Host = models.part("loopbed_node.models", model, "HOST")
    return host


class MachineFailure(Exception):
    """A machine raised, or asked for the impossible."""

    def __init__(
        self, node: int, message: str, lane: int | None = None, at: int | None = None
    ) -> None:
        super().__init__(node, message, lane, at)
        self.node, self.message, self.lane, self.at = node, message, lane, at

    @classmethod
    def of(
        cls, node: int, error: BaseException, lane: int | None = None, at: int | None = None
    ) -> MachineFailure:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(__file__).parent)
        theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
        place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        if not theirs and "'NoneType' object is not iterable" in str(error):
            cause = "a method returned None; each must return a list of effects, or []"
        else:
            cause = f"{type(error).__name__}: {error}"[:500]
        return cls(node, str(error) if isinstance(error, Stuck) else cause + place, lane, at)

    def packet(self, run: str, batch: str) -> Error:
        endless = isinstance(self, Endless)
        return Error(run, batch, self.node, self.message, endless, self.lane, self.at)


class Endless(MachineFailure):
    """An episode or a lane is too long to follow, which is no fault of the machine."""


def load_machine(name: str) -> type:
    """The class that `--machine MODULE:CLASS` names. MODULE may be the path of a .py file."""
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise InputError(f"--machine: expected MODULE:CLASS, got {quoted(name)}")
    folder = os.getcwd()
    if source.endswith(".py"):
        folder, source = str(Path(source).resolve().parent), Path(source).stem
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        found = getattr(importlib.import_module(source), attribute)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"--machine: cannot load {quoted(name)}: {cause}") from None
    check_machine(found, models.MODELS)
    return found  # type: ignore[no-any-return]


def check_machine(machine: object, for_models: Sequence[str]) -> None:
    bases = tuple(host_for(model).machine for model in for_models)
    if not (isinstance(machine, type) and issubclass(machine, bases)):
        names = " or ".join(f"loopbed.machines.{base.__name__}" for base in bases)
        name = getattr(machine, "__name__", machine)
        raise InputError(f"--machine: {quoted(name)} must be a subclass of {names}")

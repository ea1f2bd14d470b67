"""What a machine asks its host to do. Times are whole microseconds."""

from __future__ import annotations

from collections.abc import Hashable

from msgspec import Struct

from loopbed_core.wire.protocol import Message


class Enter(Struct, frozen=True, gc=False):
    """Say that the node is now in this state."""

    state: str


class Send(Struct, frozen=True, gc=False):
    """Put a message on the link to the neighbour `hop`. With no hop, it is lost."""

    hop: int | None
    message: Message


class Timer(Struct, frozen=True):
    """Call `on_timer(name)` after this long. It replaces a running timer of the same name."""

    name: Hashable
    after: int


class Cancel(Struct, frozen=True):
    """Stop the timer of this name, if it runs."""

    name: Hashable


class Repair(Struct, frozen=True, gc=False):
    """Stop the node's processors and mend them; `on_repaired()` follows."""

    both: bool


class Await(Struct, frozen=True, gc=False):
    """Start a timer as long as the next draw of the scenario's key `name`, times `stretch`."""

    name: str
    stretch: float = 1


class Toss(Struct, frozen=True, gc=False):
    """Call `on_toss(name, yes)` at once, with `yes` as likely as the scenario's key `name`."""

    name: str


class Finish(Struct, frozen=True, gc=False):
    """End the episode."""


Effects = list[Enter | Send | Timer | Cancel | Repair | Await | Toss | Finish]

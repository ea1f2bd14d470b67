"""What every fault declares. docs/drills/adding-a-fault.md shows how to write one."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

from loopbed_core.entries import only_keys
from loopbed_drills.faults.abilities import Parts
from loopbed_drills.keys import Keys

S = TypeVar("S")


class Victim(NamedTuple):
    member: str
    parts: Parts
    #: The values of `$MEMBER` that stand for it.
    names: Sequence[str]
    #: The parts of one other member of its tier, drawn at random.
    peer: Parts


Victims = Sequence[Victim]


def parts_of(victims: Victims) -> list[str]:
    return [part for victim in victims for part in victim.parts]


class Settings(Keys):
    """The keys that a system file may write beside a fault's share."""


class Fault(ABC, Generic[S]):
    """It keeps no state, since all copies share it."""

    name: str
    #: The ability that a system must have.
    needs: type
    #: What happens to the member, for the table in the docs.
    effect: str
    #: Whether clients lose the member. Only such a fault can make a blackout.
    takes_away = True
    #: The fault whose blackout shows that the probe would notice this one too. That of `kill`
    #: serves as well, in a run that has one.
    vouched_by = ""
    #: Whether it is used where a system file names no `faults`; and only if writes are read back.
    by_default = only_for_data = False
    #: Whether it must hold until it is undone; and whether it is undone as soon as it has landed.
    lasts, is_instant = True, False
    #: Whether the member loses its memory; and whether it needs another member in its tier.
    crashes = needs_peer = False
    settings = Settings()

    def with_settings(self, keys: Mapping[str, Any]) -> Self:
        own = copy.copy(self)
        own.settings = self.settings.parse(only_keys(keys, "share", *self.settings.names()))
        return own

    def why_in_vain(self, system: S, parts: Parts) -> str:
        """Why it would do nothing of its own to the parts of a tier, as they have run so far."""
        return ""

    def spared(self, system: S, parts: Parts) -> str:
        """Something of those parts that it does not reach, in words."""
        return ""

    @abstractmethod
    def make(self, system: S, victims: Victims) -> None: ...

    @abstractmethod
    def why_not_made(self, system: S, victims: Victims) -> str:
        """What shows that the fault does not hold; nothing if it does."""

    @abstractmethod
    def undo(self, system: S, victims: Victims) -> None: ...

    def why_not_undone(self, system: S, victims: Victims) -> str:
        """For a fault whose `undo` can fail with no error."""
        return ""


#: The faults that a system file can name without defining them.
BUILT_IN: dict[str, Fault[Any]] = {}


def register(kind: type[Fault[S]]) -> type[Fault[S]]:
    BUILT_IN[kind.name] = kind()
    return kind

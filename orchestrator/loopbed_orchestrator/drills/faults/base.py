"""What every fault declares. docs/drills/adding-a-fault.md shows how to write one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from loopbed_orchestrator.drills.abilities import Parts

S = TypeVar("S")


class Fault(ABC, Generic[S]):
    """It keeps no state, since all copies share it."""

    name: str
    #: The ability that a system must have.
    needs: type
    #: What happens to the member, for the table in the docs.
    effect: str
    #: Whether clients lose the member. Only such a fault can make a blackout.
    takes_away = True
    #: Whether it is used where a system file names no `faults`.
    by_default = False
    #: Whether it must hold until it is undone.
    lasts = True

    @abstractmethod
    def make(self, system: S, parts: Parts) -> None: ...

    @abstractmethod
    def why_not_made(self, system: S, parts: Parts) -> str:
        """What shows that the fault does not hold; nothing if it does."""

    @abstractmethod
    def undo(self, system: S, parts: Parts) -> None: ...

    def why_not_undone(self, system: S, parts: Parts) -> str:
        """For a fault whose `undo` can fail with no error."""
        return ""


#: The faults that a system file can name without defining them.
BUILT_IN: dict[str, Fault[Any]] = {}


def register(kind: type[Fault[S]]) -> type[Fault[S]]:
    BUILT_IN[kind.name] = kind()
    return kind

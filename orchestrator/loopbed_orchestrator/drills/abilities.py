"""What a system may offer to faults. Systems know no fault, and faults know no system.

A *part* is one process or one Compose service of a member.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

Parts = Sequence[str]


class Restarts(ABC):
    @abstractmethod
    def crash(self, parts: Parts) -> None:
        """End them with no warning, and keep them from starting again."""

    @abstractmethod
    def restart(self, parts: Parts) -> None: ...

    @abstractmethod
    def running(self, parts: Parts) -> list[str]:
        """What is left of them, frozen or not, in words."""


class Freezes(ABC):
    @abstractmethod
    def freeze(self, parts: Parts) -> None: ...

    @abstractmethod
    def thaw(self, parts: Parts) -> None: ...

    @abstractmethod
    def awake(self, parts: Parts) -> list[str]:
        """What of them is not frozen, in words."""


class Links(ABC):
    @abstractmethod
    def disconnect(self, parts: Parts) -> None: ...

    @abstractmethod
    def reconnect(self, parts: Parts) -> None: ...

    @abstractmethod
    def connected(self, parts: Parts) -> list[str]:
        """What of them is on some network, in words."""


class UserCommands(ABC):
    @abstractmethod
    def run_break(self, fault: str, part: str) -> None: ...

    @abstractmethod
    def run_mend(self, fault: str, part: str) -> None: ...

    @abstractmethod
    def run_landed(self, fault: str, part: str) -> str:
        """How the fault's `landed` failed; nothing if it passed."""

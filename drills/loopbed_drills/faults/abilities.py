"""What a system may offer to faults. Systems know no fault, and faults know no system.

A *part* is one process, Compose service or pod of a member.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from loopbed_core.drills import Reach

Parts = Sequence[str]


class Restarts(ABC):
    @abstractmethod
    def crash(self, parts: Parts) -> None:
        """End them with no warning. Unless the system mends itself, they stay down."""

    @abstractmethod
    def restart(self, parts: Parts) -> None: ...

    @abstractmethod
    def running(self, parts: Parts) -> list[str]:
        """What is left of them, frozen or not, in words."""


class Terminates(Restarts):
    @abstractmethod
    def terminate(self, parts: Parts) -> None:
        """Ask them to end, and keep them from starting again."""


class PowerCuts(Restarts):
    @abstractmethod
    def cut_power(self, parts: Parts) -> None:
        """Crash them, and undo the writes that they have not synced."""

    @abstractmethod
    def why_no_writes(self, parts: Parts) -> str:
        """Why no write of theirs is known that a cut could reach; nothing if one is."""

    @abstractmethod
    def out_of_reach(self, parts: Parts) -> str:
        """Something that they write and that a cut would leave, in words."""


class HoldsSyncs(ABC):
    @abstractmethod
    def hold_syncs(self, parts: Parts, seconds: float) -> None: ...

    @abstractmethod
    def sync_delay(self, part: str) -> float: ...

    @abstractmethod
    def why_no_syncs(self, parts: Parts) -> str:
        """Why their syncs could not be held, or none is known; else nothing."""


class Evicts(ABC):
    @abstractmethod
    def evict(self, parts: Parts) -> None:
        """Have them replaced in good order, as soon as the system allows that."""

    @abstractmethod
    def delete(self, parts: Parts) -> None:
        """Have them replaced at once."""

    @abstractmethod
    def staying(self, parts: Parts) -> list[str]:
        """What of them is not on its way out, in words."""


class RollsOut(ABC):
    @abstractmethod
    def roll_out(self, parts: Parts) -> None:
        """Begin the system's own rolling restart. They are not healthy until that is over."""


class Freezes(ABC):
    @abstractmethod
    def freeze(self, parts: Parts) -> None: ...

    @abstractmethod
    def thaw(self, parts: Parts) -> None: ...

    @abstractmethod
    def awake(self, parts: Parts) -> list[str]:
        """What of them is not frozen, in words."""


class Network(ABC):
    @abstractmethod
    def host(self, part: str) -> str: ...

    @abstractmethod
    def reach(self) -> Reach:
        """As it is found now, and not as it was ordered."""


class Links(Network):
    @abstractmethod
    def disconnect(self, parts: Parts) -> None: ...

    @abstractmethod
    def reconnect(self, parts: Parts) -> None: ...

    @abstractmethod
    def connected(self, parts: Parts) -> list[str]:
        """What of them is on some network, in words."""


class Filters(Network):
    @abstractmethod
    def peers(self, parts: Parts) -> list[str]:
        """The parts on other hosts, without the `clients`."""

    @abstractmethod
    def block(self, parts: Parts, others: Parts) -> None:
        """Let the packets between the two sides vanish."""

    @abstractmethod
    def heal(self) -> None: ...


class Delays(Network):
    @abstractmethod
    def delay(self, parts: Parts, seconds: float) -> None:
        """Hold back all that they send."""

    @abstractmethod
    def heal(self) -> None: ...


class UserCommands(ABC):
    @abstractmethod
    def run_break(self, fault: str, name: str) -> None: ...

    @abstractmethod
    def run_mend(self, fault: str, name: str) -> None: ...

    @abstractmethod
    def run_landed(self, fault: str, name: str) -> str:
        """How the fault's `landed` failed; nothing if it passed."""

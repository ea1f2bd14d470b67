"""What every kind of probe has and does."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Annotated

from pydantic import WithJsonSchema

from loopbed_core.errors import Invalid
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.units import positive_duration
from loopbed_orchestrator.drills.keys import Keys
from loopbed_orchestrator.drills.words import Command, Variables

Send = Callable[[], Awaitable[None]]
PositiveDuration = Annotated[float, parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)]


class Unserved(Exception):
    """The request failed, and the message says all that the user needs."""


def _every(value: object) -> float:
    if (every := positive_duration(value)) < 0.001:
        raise Invalid("must be at least 1 ms")
    return every


class Probe(Keys):
    every: Annotated[float, parsed(_every), WithJsonSchema(schemas.POSITIVE)] = 0.05
    timeout: PositiveDuration = 1.0

    def commands(self) -> dict[str, Command]:
        """The commands that it runs, by key."""
        return {}

    def check(self, variables: Variables, folder: Path) -> None:
        """Raise `Invalid` for what can be found wrong with nothing run."""

    def port(self, variables: Variables) -> int | None:
        """The port that it asks, where that can be told."""
        return None

    def load(self, folder: Path) -> None:
        """Called once before the first request. It may run the user's code."""

    @abstractmethod
    def client(self, variables: Variables, folder: Path) -> AbstractAsyncContextManager[Send]:
        """A client of the copy that has these variables."""

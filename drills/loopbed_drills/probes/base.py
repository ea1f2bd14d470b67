"""What every kind of probe has and does."""

from __future__ import annotations

import importlib
import shlex
import sys
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Iterable
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple

from pydantic import WithJsonSchema

from loopbed_core.errors import Invalid
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.units import parse_choice, positive_duration
from loopbed_drills.keys import Keys, PositiveDuration
from loopbed_drills.words import Command, Variables

#: The variable that holds the name of a copy's own table or keys, `loopbed_…`.
TABLE = "LOOPBED_TABLE"
#: The one that holds the file for what a probe's own process prints.
LOG = "LOOPBED_PROBE_LOG"

Send = Callable[[int], Awaitable[None]]
Read = Callable[[], Awaitable[Iterable[int]]]
Connection = Annotated[
    str,
    parsed(lambda value: parse_choice(value, ("new", "kept"))),
    WithJsonSchema(schemas.word("new", "kept")),
]


class Client(NamedTuple):
    #: Sends the request with this number, and raises if it is not served.
    send: Send
    #: Gives all numbers that are stored.
    read: Read | None = None
    #: Removes the table or keys of this name, which are this copy's or another's.
    remove: Callable[[str], Awaitable[None]] | None = None
    #: The seconds for which requests have been waiting to leave.
    delay: Callable[[], float] = float


def _every(value: object) -> float:
    if (every := positive_duration(value)) < 0.001:
        raise Invalid("must be at least 1 ms")
    return every


def pip_line(requirement: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", requirement])


def require(module: str, extra: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        cause = f"needs {module} ({str(error).splitlines()[0]})"
        raise Invalid(f"{cause}; run: {pip_line(f'loopbed[{extra}]')}", extra) from None


class Probe(Keys):
    every: Annotated[float, parsed(_every), WithJsonSchema(schemas.POSITIVE)] = 0.05
    timeout: PositiveDuration = 1.0

    #: Whether it writes to a table or keys of its own.
    has_table: ClassVar[bool] = False
    #: Whether a read would show a number twice that was stored twice.
    counts_duplicates: ClassVar[bool] = True

    @property
    def keeps_ledger(self) -> bool:
        """Whether its client can `read`."""
        return self.has_table

    @staticmethod
    def numbered(variables: Variables, number: int) -> dict[str, str]:
        return {**variables, "NUMBER": str(number)}

    def commands(self) -> dict[tuple[str, ...], Command]:
        """The commands that it runs, by their place among its keys."""
        return {}

    def check(self, variables: Variables, folder: Path) -> None:
        """Raise `Invalid` for what can be found wrong with nothing run."""

    def ports(self, variables: Variables) -> list[int]:
        """The ports that it asks, where that can be told."""
        return []

    async def try_loading(self, folder: Path) -> None:
        """Raise `Invalid` if the user's code cannot be loaded."""

    def describe(self, variables: Variables) -> list[str]:
        """Lines for `--dry-run`, beside those of its commands."""
        return []

    @abstractmethod
    def client(self, variables: Variables, folder: Path) -> AbstractAsyncContextManager[Client]:
        """A client of the copy that has these variables."""

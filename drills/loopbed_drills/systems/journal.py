"""The faults that may be in force on a system that is not ours, kept where a kill cannot lose them.

It holds names only. The commands that mend them always come from the user's own file.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

import msgspec

from loopbed_core.errors import InputError
from loopbed_core.system.files import is_locked, lock, write_atomically, writing
from loopbed_core.system.owner import state_folder

_FILE = "journal.json"


class Entries(msgspec.Struct):
    system: str
    variables: dict[str, str] = {}
    #: Each is a fault and a member.
    faults: list[tuple[str, str]] = []
    #: The probe's table or keys, until they have been removed.
    table: str = ""

    @property
    def due(self) -> str:
        broken = ", ".join(f"{member} ({fault})" for fault, member in self.faults)
        what = f"{broken} may still be broken" if broken else f"{self.table} may still be stored"
        return f"{what}; run: loopbed clean --system {shlex.quote(self.system)}"

    @property
    def is_clear(self) -> bool:
        return not (self.faults or self.table)


def _read(folder: Path) -> Entries | None:
    try:
        return msgspec.json.decode((folder / _FILE).read_bytes(), type=Entries)
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise InputError(f"{folder / _FILE}: cannot be read: {error}") from None


class Journal:
    """Held, and locked, by one process at a time."""

    def __init__(self, system: Path) -> None:
        system = system.resolve()
        self.folder = state_folder() / hashlib.sha256(os.fsencode(system)).hexdigest()[:16]
        self.path = self.folder / _FILE
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if (descriptor := lock(self.folder)) is None:
            raise InputError(f"{system}: another run is drilling this system")
        self._lock = descriptor
        self.entries = _read(self.folder) or Entries(str(system))

    def save(self) -> None:
        write_atomically(self.path, msgspec.json.encode(self.entries))

    def release(self) -> None:
        if self.entries.is_clear:
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._lock)


def overdue() -> Iterator[str]:
    """What dead runs left broken, and how to mend it."""
    for path in state_folder().glob(f"*/{_FILE}"):
        with contextlib.suppress(InputError):
            entries = _read(path.parent)
            if entries and not entries.is_clear and not is_locked(path.parent):
                yield entries.due

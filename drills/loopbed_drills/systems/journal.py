"""What a run may have left on things that are not ours, kept where a kill cannot lose it.

It holds names only. The commands that mend them always come from the user's own file.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
import shlex
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from secrets import token_hex

import msgspec

from loopbed_core.errors import InputError
from loopbed_core.system.files import is_locked, lock, write_atomically
from loopbed_core.system.owner import state_folder

_FILE = "journal.json"


class Entries(msgspec.Struct):
    system: str
    variables: dict[str, str] = {}
    #: Each is a fault and a member.
    faults: list[tuple[str, str]] = []
    #: The probe's table or keys, until they have been removed.
    table: str = ""
    #: A digest of the address that the probe asked, which a variable may have changed since.
    address: str = ""
    #: Of the run that made the faults, for their `mend`.
    patience: float = 30.0

    @property
    def due(self) -> str:
        broken = ", ".join(f"{member} ({fault})" for fault, member in self.faults)
        what = [f"{broken} may still be broken"] if broken else []
        what = ([f"{self.table} may still be stored"] if self.table else []) + what
        return f"{', and '.join(what)}; run: loopbed clean --system {shlex.quote(self.system)}"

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


def _stem(system: Path) -> str:
    return hashlib.sha256(os.fsencode(system.resolve())).hexdigest()[:16]


class UndoJournal:
    """Held, and locked, by one process at a time."""

    def __init__(self, system: Path, folder: Path) -> None:
        self.folder, self.path = folder, folder / _FILE
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            cause = f"cannot keep a journal in {folder.parent}: {error.strerror}"
            raise InputError(f"{cause}; set XDG_STATE_HOME to a folder of your own") from None
        if (descriptor := lock(folder)) is None:
            raise InputError(f"{system}: another run is drilling this system")
        self._lock, self._saving = descriptor, threading.Lock()
        self.entries = _read(folder) or Entries(str(system.resolve()))
        #: Whether a probe may still write to its table.
        self.is_probed = False
        #: Why the table could not be removed.
        self.failure = ""

    @classmethod
    def new(cls, system: Path, *, exclusive: bool) -> UndoJournal:
        """A system that already runs has one at most, and each copy has its own."""
        name = _stem(system) if exclusive else f"{_stem(system)}-{token_hex(4)}"
        return cls(system, state_folder() / name)

    def save(self) -> None:
        with self._saving:
            write_atomically(self.path, msgspec.json.encode(self.entries))

    def release(self) -> None:
        if self.entries.is_clear:
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._lock)


def left_behind(system: Path | None = None) -> Iterator[tuple[Path, Entries]]:
    """The journals of runs that are over, each with its folder: those of one system, or all."""
    pattern = f"{_stem(system) if system else ''}*/{_FILE}"
    for name in sorted(glob.glob(pattern, root_dir=state_folder())):
        path = state_folder() / name
        with contextlib.nullcontext() if system else contextlib.suppress(InputError):
            if not is_locked(path.parent) and (entries := _read(path.parent)):
                yield path.parent, entries

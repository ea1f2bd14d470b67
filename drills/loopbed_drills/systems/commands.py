"""A system that is not ours: it already runs, and the user's commands break and mend it."""

from __future__ import annotations

import asyncio
import contextlib
import re
import shutil
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from loopbed_core.errors import InfrastructureError, InputError, Invalid, quoted
from loopbed_core.system.children import Child
from loopbed_core.system.files import writing
from loopbed_core.system.tasks import run_loop
from loopbed_drills.probes.base import TABLE, why_failed
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.base import LEAST_TO_CHANGE, Abandoned, System
from loopbed_drills.systems.journal import Journal
from loopbed_drills.words import Command, Variables

_TO_REMOVE = 30


def _run(file: SystemFile, journal: Journal, step: str, fault: str, member: str, log: Path) -> None:
    with file.at("commands", fault, step):
        if fault not in file.commands:
            raise Invalid(f"is missing, and {quoted(member)} needs it")
        command, variables = file.commands[fault].by_key()[step], journal.entries.variables
        _complete(file, f"the `{step}` of {fault}", command, variables, member, log)


def _complete(
    file: SystemFile, what: str, command: Command, variables: Variables, member: str, log: Path
) -> None:
    """It is never cut short by Ctrl-C, and what it leaves running is not ours to end."""
    variables, name = {**variables, "MEMBER": member}, f"{what} for {member}"
    words = command.resolved(variables, file.folder)
    child = Child(name, words, variables, folder=file.folder, log=log, owned=False)
    child.end_input()
    deadline = time.monotonic() + max(LEAST_TO_CHANGE, file.patience or 0)
    while child.alive and time.monotonic() < deadline:
        time.sleep(0.005)
    if child.alive:
        child.kill()
        raise InfrastructureError(f"{name} did not end")
    if child.code:
        raise InfrastructureError(child.last_words())


def _mend(file: SystemFile, journal: Journal, fault: str, member: str, log: Path) -> None:
    _run(file, journal, "mend", fault, member, log)
    journal.entries.faults.remove((fault, member))
    journal.save()


async def _remove(file: SystemFile, variables: Variables, patience: float) -> None:
    """It is tried for a while, since a member may only just have been mended."""
    deadline = time.monotonic() + patience
    async with file.probe.client(variables, file.folder) as client:
        while client.remove:
            try:
                async with asyncio.timeout(max(file.probe.timeout, 5)):
                    await client.remove()
                return
            except Exception as error:
                if time.monotonic() > deadline:
                    cause = f"cannot remove {variables[TABLE]}: {why_failed(error)}"
                    raise InfrastructureError(cause) from None
            await asyncio.sleep(0.5)


def _remove_table(file: SystemFile, journal: Journal) -> None:
    if not re.fullmatch(r"loopbed_\w+", table := journal.entries.table):
        raise InfrastructureError(f"{quoted(table)} is no table of ours")
    with file.at("probe"):
        file.probe.check(journal.entries.variables, file.folder)
    run_loop(_remove(file, journal.entries.variables | {TABLE: table}, file.patience or _TO_REMOVE))
    journal.entries.table = ""
    journal.save()


def _mend_all(file: SystemFile, journal: Journal, log: Path) -> Iterator[str]:
    """Yields what it has done. One that fails does not keep it from the others."""
    failures = []
    steps = {
        f"mended {member} ({fault})": partial(_mend, file, journal, fault, member, log)
        for fault, member in journal.entries.faults[::-1]
    }
    if journal.entries.table:
        steps[f"removed {journal.entries.table}"] = partial(_remove_table, file, journal)
    try:
        for done, step in steps.items():
            try:
                step()
                yield done
            except InfrastructureError as error:
                failures.append(file.passwords.hide(str(error)))
    finally:
        journal.release()
    if failures:
        advice = f"{journal.entries.due}; or mend it yourself, and delete {journal.path}"
        raise InfrastructureError(f"{'; '.join(failures)}. So {advice}")


def mend_leftovers(file: SystemFile) -> Iterator[str]:
    journal = Journal(file.path)
    yield from _mend_all(file, journal, journal.folder / "mend.txt")


def refuse_if_broken(file: SystemFile) -> None:
    journal = Journal(file.path)
    journal.release()
    if not journal.entries.is_clear:
        raise InputError(f"an earlier run was cut short, and {journal.entries.due}")


class Commands(System):
    journal: Journal | None = None

    def open(self) -> None:
        self.journal = Journal(self.file.path)
        # A `mend` may need what `break` left in the folder, so that lasts as long as the journal.
        shutil.rmtree(folder := self.journal.folder / "dir", ignore_errors=True)
        with writing(folder):
            folder.mkdir()
        self.variables["DIR"] = str(folder)
        self.journal.entries.variables = self.variables
        super().open()

    def start(self) -> None:
        """It runs already, and the probe is about to write to it."""
        assert self.journal
        self.journal.entries.table = self.variables.get(TABLE, "")
        self.journal.save()

    def names(self, member: str) -> list[str]:
        return self.file.parts(member)

    def change(self, key: str, command: Command, member: str = "") -> None:
        if not member:
            return super().change(key, command)
        self.sleep(0)
        return _complete(self.file, f"`{key}`", command, self.variables, member, self.log(member))

    def run_break(self, fault: str, name: str) -> None:
        assert self.journal
        if self.ending.is_set():
            raise Abandoned
        self.journal.entries.faults.append((fault, name))
        self.journal.save()
        _run(self.file, self.journal, "break", fault, name, self.log(name))

    def run_mend(self, fault: str, name: str) -> None:
        assert self.journal
        _mend(self.file, self.journal, fault, name, self.log(name))

    def stop(self) -> None:
        if self.journal and self.journal.entries.table and not self.has_served:
            # The probe's address may be wrong, and then a table that cannot be removed is none.
            self.journal.entries.table = ""
            with contextlib.suppress(InfrastructureError, Invalid):
                run_loop(_remove(self.file, self.variables, 0))
        if self.journal:
            list(_mend_all(self.file, self.journal, self.journal.folder / "mend.txt"))

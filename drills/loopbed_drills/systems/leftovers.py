"""`loopbed clean`: undoes and removes what the runs that are dead have left."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Callable, Collection, Generator, Iterator
from pathlib import Path
from typing import Any

from loopbed_core.errors import InfrastructureError, InputError, LoopbedError
from loopbed_core.system.owner import is_orphaned
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import scratch, shared_memory, tables
from loopbed_drills.systems.base import System
from loopbed_drills.systems.compose import labels
from loopbed_drills.systems.journal import UndoJournal, left_behind
from loopbed_drills.systems.kinds import SYSTEMS
from loopbed_drills.systems.kubernetes import namespaces
from loopbed_drills.systems.kubernetes.deployed import kubectl_of
from loopbed_drills.systems.kubernetes.kubectl import Kubectl
from loopbed_orchestrator.hosts.leftovers import clean_docker, clean_host


def refuse_if_broken(file: SystemFile) -> None:
    """A table is in nobody's way, unless its journal is the only one that the system can have."""
    if file.already_runs:
        UndoJournal.new(file.path, exclusive=True).release()  # it raises if another run holds it
    for _, entries in left_behind(file.path):
        if entries.faults or (entries.table and file.already_runs):
            raise InputError(f"an earlier run was cut short, and {entries.due}")


def _new(file: SystemFile, journal: UndoJournal, journals: list[UndoJournal]) -> System:
    return SYSTEMS[file.kind](file, None, file.patience or journal.entries.patience, journals)


def _check_address(file: SystemFile, journal: UndoJournal) -> None:
    """In another database, removing a table that is not there would seem to succeed."""
    entries = journal.entries
    if entries.table and entries.address not in ("", tables.address(file, entries.variables)):
        raise InfrastructureError("the probe's address is not the one that it had in that run")


def _undo(file: SystemFile, journal: UndoJournal) -> None:
    """Through what is left of its copy, with the variables that it had."""
    with contextlib.closing(system := _new(file, journal, [journal])):
        system.adopt(journal)
        try:
            system.mend_all()
            _check_address(file, journal)
            system.remove_tables(0 if system.is_copy else system.patience)
        finally:
            system.journal = None


def _remove_through_a_copy(
    file: SystemFile, journals: list[UndoJournal], confirm: Callable[[str], None]
) -> None:
    """A copy's proxy may have been the only way to the database."""
    with contextlib.closing(system := _new(file, journals[0], journals)):
        if not system.is_copy:
            return
        if shared := system.shared():
            system.agreed = shared
            confirm(f"a copy must run to remove the probe's data, though {'; '.join(shared)}")
        system.open()
        system.remove_tables(system.patience)


def _remove_projects(client: Any, spared: Collection[str]) -> Iterator[str]:
    def is_dead(project: str) -> bool:
        return is_orphaned(labels.owner_of(project)) and project not in spared

    yield from labels.remove_projects(client, is_dead)
    yield from labels.remove_images(client, is_dead)


def _remove_namespaces(kubectl: Kubectl, spared: set[str]) -> Generator[str, None, str]:
    """Returns why it could not, which must not keep all else from being removed."""
    try:
        yield from namespaces.remove_orphaned(kubectl, spared)
    except InfrastructureError as error:
        return f"a namespace may be left in the context {kubectl.context}: {error}"
    return ""


def _remove_copies(
    file: SystemFile | None, journals: list[UndoJournal], failures: list[str]
) -> Iterator[str]:
    """All of a copy stays for as long as a `mend` is due."""
    known = [*(entries for _, entries in left_behind()), *(each.entries for each in journals)]
    needed = {value for each in known if each.faults for value in each.variables.values()}
    clusters = {folder: namespaces.noted_in(folder) for folder in scratch.orphaned()}
    unreached: dict[Kubectl | None, str] = {}
    own = [kubectl_of(file)] if file and file.kubernetes else []
    for kubectl in dict.fromkeys(filter(None, [*own, *clusters.values()])):
        unreached[kubectl] = yield from _remove_namespaces(kubectl, needed)
    failures += filter(None, unreached.values())
    for folder, cluster in clusters.items():
        yield from scratch.end_enlisted(folder)
        yield from shared_memory.remove_listed(folder / scratch.SHARED_MEMORY)
        if cause := unreached.get(cluster):
            failures.append(f"if that cluster is gone for good, delete {folder}")
        if not cause and str(folder / "dir") not in needed:
            with contextlib.suppress(OSError):
                shutil.rmtree(folder)
                yield f"folder {folder}"
    yield from clean_host()
    yield from clean_docker(lambda client: _remove_projects(client, needed))


def _reminders() -> Iterator[str]:
    for folder, entries in left_behind():
        if entries.is_clear:
            shutil.rmtree(folder, ignore_errors=True)
        elif Path(entries.system).exists():
            yield entries.due
        else:
            yield f"{entries.due}; that file is gone, so see to it yourself, and delete {folder}"


def clean(file: SystemFile | None, confirm: Callable[[str], None]) -> Iterator[str]:
    """Yields what it has done. With a `file`, it also undoes what that file's runs did."""
    journals = [UndoJournal(file.path, at) for at, _ in left_behind(file.path)] if file else []
    faults = [(each, fault) for each in journals for fault in each.entries.faults[::-1]]
    stored = [(each, each.entries.table) for each in tables.due(journals)]
    failures: list[str] = []
    try:
        for each in journals:
            try:
                assert file
                _undo(file, each)
            except LoopbedError as error:
                failures.append(str(error))
        mended = (fault for each, fault in faults if fault not in each.entries.faults)
        yield from (f"mended {member} ({fault})" for fault, member in mended)
        yield from (f"removed {thing}" for thing in _remove_copies(file, journals, failures))
        if file and tables.due(journals) and not failures:
            _remove_through_a_copy(file, journals, confirm)
            if file.kubernetes:
                namespaces.await_own(kubectl_of(file))
        yield from (f"removed {table}" for each, table in stored if not each.entries.table)
    finally:
        for each in journals:
            each.release()
    for each in tables.due(journals):
        advice = f"remove it yourself, and delete {each.path}"
        cause = each.failure and f" ({each.failure})"
        failures.append(f"{each.entries.table} may still be stored{cause}; try again, or {advice}")
    if failures:
        raise InfrastructureError("; ".join(failures))
    yield from _reminders()

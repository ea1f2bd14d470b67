"""What all kinds of system share: a copy's ports, its folder, its logs and its commands."""

from __future__ import annotations

import contextlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from secrets import token_hex

import psutil

from loopbed_core.errors import InfrastructureError, Invalid, quoted
from loopbed_core.system.children import Child
from loopbed_core.system.tasks import run_loop
from loopbed_core.units import format_duration
from loopbed_drills.faults.abilities import UserCommands
from loopbed_drills.probes.base import LOG, TABLE, Client
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import tables
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.systems.logs import Line, Logs
from loopbed_drills.systems.process_tree import ProcessTree
from loopbed_drills.systems.scratch import Scratch
from loopbed_drills.systems.variables import free_ports, give_back, in_use
from loopbed_drills.words import Command, Variables

#: The least seconds that a command which changes the system is given.
LEAST_TO_CHANGE = 120
#: Once the run is over: the seconds after which a `break` that is under way is cut short, then
#: every `mend`, and then the removal of the probe's table. So a run ends within 30 s.
_TO_BREAK, _TO_MEND, _TO_REMOVE = 8, 20, 22
#: A copy's table nearly always goes with the copy, so its removal is not tried for long.
_FOR_A_COPY = 4


class Abandoned(Exception):
    """The run is ending, so a command was cut short."""


class System(UserCommands, ABC):
    """One copy. Its methods block, and are called one at a time."""

    #: Whether we start it. If not, there can be only one, and what is done to it lasts.
    is_copy = True
    #: Whether it may undo any fault by itself, as by a restart.
    mends_itself = False
    #: The seconds for which a part must stay up, before its supervisor takes it to have started.
    steady_after = 0.0

    def __init__(
        self, file: SystemFile, logs: Path | None, patience: float, journals: list[UndoJournal]
    ) -> None:
        """It adds its own to the `journals` of the run, which are released after all copies."""
        self.file, self.patience, self.journals = file, patience, journals
        self.startup = file.startup or max(LEAST_TO_CHANGE, patience)
        self.ending = threading.Event()
        #: When the whole run was over.
        self.over_at = float("inf")
        #: Whether some probe has passed.
        self.has_served = False
        self.ports = free_ports(file.ports)
        self.scratch = Scratch(for_others=bool(file.users))
        self.logs = Logs(self.scratch.logs, logs, file.secrets)
        self.variables = self.ports | file.host_variables | {"DIR": str(self.scratch.folder)}
        self.variables[LOG] = str(self.log("probe").with_suffix(".txt"))
        if file.probe.has_table:
            self.variables[TABLE] = f"loopbed_{time.strftime('%Y%m%d_%H%M%S')}_{token_hex(4)}"
        self.journal: UndoJournal | None = None
        #: Of what it would share with its user: what the user has agreed to.
        self.agreed: Sequence[str] = ()
        #: By each of the run's faults: the ability that it needs.
        self.needed: Mapping[str, type] = {}
        #: Undoes the built-in fault that is in force, if one is.
        self.undo_fault: Callable[[], None] | None = None
        #: The commands that run, or have left something running.
        self._children: list[Child] = []

    @classmethod
    def why_unable(cls, ability: type) -> str:
        """Why this machine denies it an ability that its kind has."""
        return ""

    def log(self, name: str) -> Path:
        """The file for the output of a process or a service."""
        return self.logs.file(name)

    def entry(self, part: str | None = None) -> list[str]:
        """The words that put a program on a part's host, or on that of the probes."""
        return []

    def client(self) -> AbstractAsyncContextManager[Client]:
        return self.file.probe.client(self.variables, self.file.folder)

    def spawn(
        self,
        name: str,
        words: Sequence[str],
        log: Path,
        more: Variables,
        descriptors: Sequence[int] = (),
        *,
        owned: bool = True,
    ) -> Child:
        """What it starts ends with the copy at the latest."""
        for done in [c for c in self._children if isinstance(c, ProcessTree) and c.is_empty]:
            done.kill()
            self._children.remove(done)
        child = ProcessTree(
            name,
            words,
            {**self.variables, **more},
            folder=self.file.folder,
            log=log,
            descriptors=descriptors,
            entry=self.entry(),
            owned=owned,
            hide=self.file.secrets.hide,
        )
        self._children.append(child)
        self.scratch.enlist(child.pid)
        return child

    def sleep(self, seconds: float) -> None:
        if self.ending.wait(seconds) or time.monotonic() > self.over_at + _TO_MEND:
            raise Abandoned

    def wait(self, child: Child, timeout: float) -> bool:
        """Whether it ended by itself, and well."""
        child.end_input()
        deadline = time.monotonic() + timeout
        while child.alive and time.monotonic() < deadline:
            self.sleep(0.01)
        return child.code == 0

    def _start_command(self, key: str, command: Command, member: str, name: str = "") -> Child:
        own = self.file.variables_for(member) if member else {}
        words = command.resolved(self.variables | own, self.file.folder)
        name = (name or f"`{key}`") + (f" for {member}" if member else "")
        log = self.log(key).with_suffix(".txt")
        if self.is_copy or key not in ("break", "mend", "deploy"):
            return self.spawn(name, words, log, own, owned=key != "mend")
        # What these leave running on a system that is not ours is not ours to end.
        variables, hide = self.variables | own, self.file.secrets.hide
        return Child(
            name, words, variables, folder=self.file.folder, log=log, owned=False, hide=hide
        )

    def run(self, key: str, command: Command | None, timeout: float, member: str = "") -> str:
        """Run a check of the file, if it is given. Returns what went wrong, if anything."""
        if not command:
            return ""
        child = self._start_command(key, command, member)
        trouble = "" if self.wait(child, timeout) else child.last_words(1)
        child.send("SIGKILL")
        return trouble

    def overran(self, what: str, seconds: float) -> InfrastructureError:
        cause = f"{what} did not end in {format_duration(seconds)}"
        return InfrastructureError(f"{cause}; if it needs longer, give the system file a `startup`")

    def _set_up(self, command: Command) -> None:
        """What it starts may stay for as long as the copy."""
        child = self._start_command("setup", command, "")
        if not self.wait(child, self.startup):
            if child.alive:
                raise self.overran("`setup`", self.startup)
            raise InfrastructureError(child.last_words(1))

    def change(self, key: str, command: Command, member: str, name: str = "") -> None:
        """Run a command that must succeed. Ctrl-C does not cut it short at once."""
        began, limit = time.monotonic(), max(LEAST_TO_CHANGE, self.patience)
        grace = _TO_MEND if key == "mend" else _TO_BREAK
        child = self._start_command(key, command, member, name)
        child.end_input()
        while child.alive:
            if time.monotonic() > min(began + limit, self.over_at + grace):
                child.kill()
                waited = format_duration(time.monotonic() - began, 2)
                raise InfrastructureError(f"{child.name} did not end in {waited}")
            time.sleep(0.005)
        if key == "mend" and isinstance(child, ProcessTree) and self._is_the_users(child):
            self._children.remove(child)
            child.release()
        if child.code:
            raise InfrastructureError(child.last_words())

    def _is_the_users(self, tree: ProcessTree) -> bool:
        """Whether a `mend` has started a server outside the copy again, which must outlive it."""
        if self.entry() or not tree.processes():
            return False
        time.sleep(0.3)  # for a shell to give way to the server
        ours = {
            self.variables[name] for name in ("DIR", *self.file.ports) if name in self.variables
        }
        for process in tree.processes():
            with contextlib.suppress(psutil.Error):
                ports = [str(each.laddr.port) for each in process.net_connections()]
                traits = " ".join([*process.cmdline(), process.cwd(), *ports])
                if any(each in traits for each in ours):
                    return False
        return True

    def _run_step(self, fault: str, step: str, name: str) -> None:
        with self.file.at("commands", fault, step):
            if fault not in self.file.commands:
                raise Invalid(f"is missing, and {quoted(name)} needs it")
            command = self.file.commands[fault].by_key()[step]
            self.change(step, command, name, f"the `{step}` of {fault}")

    def run_break(self, fault: str, name: str) -> None:
        assert self.journal
        self.sleep(0)
        self.journal.entries.faults.append((fault, name))
        self.journal.save()
        self._run_step(fault, "break", name)

    def run_mend(self, fault: str, name: str) -> None:
        self._run_step(fault, "mend", name)
        self._strike(fault, name)

    def _strike(self, fault: str, name: str) -> None:
        assert self.journal
        self.journal.entries.faults.remove((fault, name))
        self.journal.save()

    def run_landed(self, fault: str, name: str) -> str:
        return self.run("landed", self.file.commands[fault].landed, self.patience, name)

    def went_with_member(self, fault: str, member: str) -> bool:
        """Whether a `mend` failed only because the member in which it would run is gone."""
        return False

    def mend_all(self) -> None:
        """Mend the user's own faults. One that fails does not keep it from the others."""
        if not self.journal:
            return
        failures = []
        for fault, name in self.journal.entries.faults[::-1]:
            try:
                self.run_mend(fault, name)
            except InfrastructureError as error:
                if self.went_with_member(fault, name):
                    self._strike(fault, name)
                else:
                    failures.append(str(error))
        if failures:
            due, path = self.journal.entries.due, self.journal.path
            advice = f"{due}; or mend it yourself, and delete {path}"
            raise InfrastructureError(f"{'; '.join(failures)}. So {advice}")

    def remove_tables(self, patience: float) -> None:
        """Those of other copies too: if they outlive their copy, they are where this one's is."""
        if not tables.due(self.journals):
            return
        if self.undo_fault:
            with contextlib.suppress(InfrastructureError, Abandoned):
                self.undo_fault()
        deadline = time.monotonic() + patience

        def time_left() -> float:
            return min(deadline, self.over_at + _TO_REMOVE) - time.monotonic()

        run_loop(tables.remove(self.client(), self.journals, self.file.secrets, time_left))

    def _undo(self) -> None:
        """A copy is thrown away, but a fault or the probe may have touched more than the copy."""
        self.ending.clear()
        try:
            self.mend_all()
        finally:
            if self.journal and self.journal.entries.table:
                self.journal.is_probed = False
                patience = _TO_REMOVE if not self.is_copy else _FOR_A_COPY
                self.remove_tables(patience if self.has_served else 0)
                if not self.has_served:  # the address may be wrong, and then there is no table
                    self.journal.entries.table = ""

    def not_up(self, problem: Invalid, said: Sequence[str] = ()) -> InfrastructureError:
        """The error for a key of the file that never passed, with what the parts last said."""
        placed = self.file.document.error(problem)
        return InfrastructureError("\n  ".join([f"the system did not come up: {placed}", *said]))

    def names(self, member: str) -> list[str]:
        """The values of `$MEMBER` that stand for a member."""
        return [member]

    def attach(self) -> None:
        """Make what its commands need to run in the right place."""

    def shared(self) -> list[str]:
        """What a copy would share with its user, in words."""
        return []

    def adopt(self, journal: UndoJournal) -> None:
        """Stand in for the copy that kept it, to undo what that did."""
        self.attach()
        self.journal = journal
        self.variables = journal.entries.variables | {LOG: self.variables[LOG]}
        self.variables.setdefault(TABLE, journal.entries.table)

    def _begin_journal(self) -> None:
        self.journal = UndoJournal.new(self.file.path, exclusive=not self.is_copy)
        self.journals.append(self.journal)
        self.journal.entries.variables = self.variables
        self.journal.entries.patience = self.patience
        self.journal.save()

    def open(self) -> None:
        if self.file.commands or self.file.probe.has_table:
            self._begin_journal()
        self.attach()
        self.prepare()
        if self.file.setup:
            self._set_up(self.file.setup)
        self.start()
        if self.journal and self.file.probe.has_table:
            self.journal.is_probed, self.journal.entries.table = True, self.variables[TABLE]
            self.journal.entries.address = tables.address(self.file, self.variables)
            self.journal.save()

    def prepare(self) -> None:
        """Make what `setup` needs."""

    def close(self) -> None:
        try:
            try:
                self._undo()
            finally:
                self.stop()
        finally:
            for child in self._children:
                child.kill()
            # A probe has no keeper, and only on Linux does a keeper hold orphans.
            self.scratch.end_strays()
            give_back(self.ports)
            try:
                self.logs.close()
            finally:
                # A `mend` that is still due may need what its `break` left in the folder.
                if not (self.journal and self.journal.entries.faults):
                    self.scratch.remove()

    def listening(self) -> set[str]:
        return {name for name, port in self.ports.items() if in_use(int(port))}

    def servers(self) -> int:
        """How many of its ports are open, as far as that can be seen."""
        return len(self.listening())

    def all_listen(self, listening: set[str]) -> bool:
        return len(listening) == len(self.ports)

    def is_spent(self) -> bool:
        """Whether its last drill has left a mark that would bear on the next."""
        return False

    def note_ready(self) -> None:
        """It has come up."""

    def check(self) -> None:
        """Raise if a helper of our own has failed, for which the system must not be blamed."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """Leave nothing running that we started, and nothing broken that we did not."""

    def ended(self) -> dict[str, tuple[int, str]]:
        """The parts that no longer run, each with its exit code and its last words."""
        return {}

    def unhealthy(self) -> list[str]:
        """The parts whose own health check has not yet passed."""
        return []

    def restarting(self) -> dict[str, str]:
        """The parts that their supervisor has not yet got to stay up, with their last words."""
        return {}

    def time_to_be_healthy(self) -> float:
        """How long the system's own health checks may take to say that a sound part is."""
        return 0.0

    def last_lines(self) -> list[str]:
        return []

    def logged(self, since: float, until: float) -> Iterator[Line]:
        """Between these times of the wall clock, and with no secret masked."""
        return iter(())

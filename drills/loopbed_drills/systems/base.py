"""What all kinds of system share: a copy's ports, its folder, its logs and its commands."""

from __future__ import annotations

import contextlib
import hashlib
import os
import random
import re
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial
from pathlib import Path
from secrets import token_hex

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.system.children import Child
from loopbed_core.system.files import writing
from loopbed_drills.faults.abilities import UserCommands
from loopbed_drills.probes.base import TABLE, Client
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.process_tree import ProcessTree
from loopbed_drills.systems.scratch import Scratch
from loopbed_drills.words import Command, Variables

#: Under the range that systems hand to clients, one of which could take a killed member's port.
_PORTS = range(10_000, 30_000)
_given: set[int] = set()
#: The least seconds that a command which changes the system is given.
LEAST_TO_CHANGE = 120


def in_use(port: int, *, lately: bool = False) -> bool:
    """Whether something listens there. It is tested without a connection, which a server feels."""
    with socket.socket() as test:
        test.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not lately)
        try:
            test.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


def free_ports(names: Sequence[str]) -> dict[str, str]:
    candidates = random.SystemRandom().sample(_PORTS, min(len(_PORTS), 1000 + 2 * len(names)))
    free = (port for port in candidates if port not in _given and not in_use(port, lately=True))
    ports = dict(zip(names, free, strict=False))
    if len(ports) < len(names):
        raise InfrastructureError("there are too few free ports; use fewer --copies")
    _given.update(ports.values())
    return {name: str(port) for name, port in ports.items()}


def stand_ins_for(ports: list[str]) -> dict[str, str]:
    """These ports' variables, and $DIR. No real service is likely to have such ports."""
    numbers = {name: str(65_001 - index) for index, name in enumerate(ports)}
    return numbers | {"DIR": os.path.join(os.sep, "loopbed-copy")}


def stand_ins(file: SystemFile) -> dict[str, str]:
    """Variables as a copy would have them."""
    return stand_ins_for(file.ports) | file.host_variables


class Abandoned(Exception):
    """The run is ending, so a command was cut short."""


class System(UserCommands, ABC):
    """One copy. Its methods block, and are called one at a time."""

    def __init__(self, file: SystemFile, logs: Path | None, patience: float) -> None:
        self.file, self.patience = file, patience
        self.ending = threading.Event()
        #: Whether some probe has passed.
        self.has_served = False
        self.ports = free_ports(file.ports)
        self.scratch = Scratch(for_others=bool(file.users))
        # What a program prints may hold a password, so then it reaches the run's folder only later.
        self.logs = logs if logs and not file.passwords else self.scratch.logs
        self._final_logs = logs if file.passwords else None
        self.variables = self.ports | file.host_variables | {"DIR": str(self.scratch.folder)}
        if file.probe.has_table:
            self.variables[TABLE] = f"loopbed_{time.strftime('%Y%m%d_%H%M%S')}_{token_hex(4)}"
        #: The commands that run, or have left something running.
        self._children: list[Child] = []
        #: The user's own faults that have been made, each with its `$MEMBER`.
        self._unmended: list[tuple[str, str]] = []

    def log(self, name: str) -> Path:
        """The file for the output of a process or a service."""
        safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60].lstrip("-")
        tag = "" if safe == name else f"-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        with writing(self.logs):
            self.logs.mkdir(parents=True, exist_ok=True)
        return self.logs / f"{safe}{tag}.log"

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
    ) -> Child:
        """What it starts ends with the copy at the latest."""
        for done in [c for c in self._children if isinstance(c, ProcessTree) and c.is_empty]:
            done.kill()
            self._children.remove(done)
        kind = Child if sys.platform == "win32" else partial(ProcessTree, entry=self.entry())
        variables, folder = {**self.variables, **more}, self.file.folder
        child = kind(name, words, variables, folder=folder, log=log, descriptors=descriptors)
        self._children.append(child)
        self.scratch.enlist(child.pid)
        return child

    def sleep(self, seconds: float) -> None:
        if self.ending.wait(seconds):
            raise Abandoned

    def wait(self, child: Child, timeout: float) -> bool:
        """Whether it ended by itself, and well."""
        child.end_input()
        deadline = time.monotonic() + timeout
        while child.alive and time.monotonic() < deadline:
            self.sleep(0.01)
        return child.code == 0

    def variables_for(self, member: str) -> dict[str, str]:
        return self.file.variables_for(member)

    def _start_command(self, key: str, command: Command, member: str) -> Child:
        own = self.variables_for(member) if member else {}
        words = command.resolved(self.variables | own, self.file.folder)
        name = f"`{key}` for {member}" if member else f"`{key}`"
        return self.spawn(name, words, self.log(key).with_suffix(".txt"), own)

    def run(self, key: str, command: Command | None, timeout: float, member: str = "") -> str:
        """Run a check of the file, if it is given. Returns what went wrong, if anything."""
        if not command:
            return ""
        child = self._start_command(key, command, member)
        trouble = "" if self.wait(child, timeout) else child.last_words(1)
        child.send("SIGKILL")
        return trouble

    def change(self, key: str, command: Command, member: str = "") -> None:
        """Run a command that must succeed. What it starts may stay for as long as the copy."""
        child = self._start_command(key, command, member)
        timeout = max(LEAST_TO_CHANGE, self.patience) if member else float("inf")
        if not self.wait(child, timeout):
            raise InfrastructureError(child.last_words(1))

    def run_break(self, fault: str, name: str) -> None:
        self._unmended.append((fault, name))
        self.change("break", self.file.commands[fault].break_, name)

    def run_mend(self, fault: str, name: str) -> None:
        self.change("mend", self.file.commands[fault].mend, name)
        self._unmended.remove((fault, name))

    def run_landed(self, fault: str, name: str) -> str:
        return self.run("landed", self.file.commands[fault].landed, self.patience, name)

    def _mend_the_rest(self) -> None:
        """The copy is thrown away, but a user's fault may have touched more than the copy."""
        self.ending.clear()
        for fault, name in self._unmended[::-1]:
            with contextlib.suppress(InfrastructureError):
                self.run_mend(fault, name)

    def not_up(self, problem: Invalid, said: Sequence[str] = ()) -> InfrastructureError:
        """The error for a key of the file that never passed, with what the parts last said."""
        placed = self.file.document.error(problem)
        return InfrastructureError("\n  ".join([f"the system did not come up: {placed}", *said]))

    def names(self, member: str) -> list[str]:
        """The values of `$MEMBER` that stand for a member."""
        return [member]

    def open(self) -> None:
        if self.file.setup:
            self.change("setup", self.file.setup)
        self.start()

    def close(self) -> None:
        try:
            self._mend_the_rest()
            self.stop()
        finally:
            for child in self._children:
                child.kill()
            # Only on Linux does a keeper hold orphans, and a probe's command has no keeper.
            if sys.platform != "linux" or self.file.probe.commands():
                self.scratch.end_strays()
            _given.difference_update(map(int, self.ports.values()))
            try:
                self._publish_logs()
            finally:
                self.scratch.remove()

    def _publish_logs(self) -> None:
        if not self._final_logs:
            return
        with writing(self._final_logs):
            self._final_logs.mkdir(parents=True, exist_ok=True)
            for path in self.logs.iterdir():
                with (
                    path.open(errors="replace") as lines,
                    (self._final_logs / path.name).open("a") as file,
                ):
                    file.writelines(map(self.file.passwords.hide, lines))

    def listening(self) -> set[str]:
        return {name for name, port in self.ports.items() if in_use(int(port))}

    def all_listen(self, listening: set[str]) -> bool:
        return len(listening) == len(self.ports)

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

    def time_to_be_healthy(self) -> float:
        """How long the system's own health checks may take to say that a sound part is."""
        return 0.0

    def last_lines(self) -> list[str]:
        return []

    def log_marks(self) -> dict[str, float]:
        """By part: how far its log has come. It does not block."""
        return {}

    def logged_since(self, marks: Mapping[str, float]) -> dict[str, str]:
        """By part."""
        return {}

"""What all kinds of system share: a copy's ports, its folder, its logs and its commands."""

from __future__ import annotations

import hashlib
import random
import re
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child
from loopbed_core.system.files import writing
from loopbed_orchestrator.drills.reading.system_file import SystemFile
from loopbed_orchestrator.hosts.scratch import Scratch

#: Under the range that systems hand to clients, one of which could take a killed member's port.
_PORTS = range(10_000, 30_000)
_given: set[int] = set()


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


class Abandoned(Exception):
    """The run is ending, so a command was cut short."""


class System(ABC):
    """One copy. Its methods block, and are called one at a time."""

    def __init__(self, file: SystemFile, logs: Path | None, patience: float) -> None:
        self.file, self.patience = file, patience
        self.ending = threading.Event()
        self.ports = free_ports(file.ports)
        self.scratch = Scratch()
        self.logs = logs or self.scratch.path
        self.variables = self.ports | {"DIR": str(self.scratch.folder)}
        self._setup: Child | None = None

    def log(self, name: str) -> Path:
        """The file for the output of a process or a service."""
        safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60].lstrip("-")
        tag = f"-{hashlib.sha256(name.encode()).hexdigest()[:6]}" * (safe != name)
        with writing(self.logs):
            self.logs.mkdir(parents=True, exist_ok=True)
        return self.logs / f"{safe}{tag}.log"

    def spawn(self, name: str, words: Sequence[str], log: Path) -> Child:
        child = Child(name, words, self.variables, folder=self.file.folder, log=log)
        self.scratch.enlist(child.pid)
        return child

    def wait(self, child: Child, timeout: float) -> bool:
        """Whether it ended by itself, and well."""
        child.end_input()
        deadline = time.monotonic() + timeout
        while child.alive and time.monotonic() < deadline:
            if self.ending.wait(0.01):
                child.kill()
                raise Abandoned
        return child.code == 0

    def hook(self, name: str, timeout: float) -> str:
        """Run `setup`, `ready` or `verify`, if given. Returns what went wrong, if anything."""
        if not (command := self.file.hooks.get(name)):
            return ""
        words = command.resolved(self.variables, self.file.folder)
        child = self.spawn(f"`{name}`", words, self.log(name).with_suffix(".txt"))
        if name == "setup":  # what it starts may stay for as long as the copy
            self._setup = child
        trouble = "" if self.wait(child, timeout) else child.last_words(1)
        if name != "setup":
            child.kill()
        return trouble

    def open(self) -> None:
        if trouble := self.hook("setup", float("inf")):
            raise InfrastructureError(trouble)
        self.start()

    def close(self) -> None:
        try:
            self.stop()
        finally:
            if self._setup:
                self._setup.kill()
            self.scratch.remove()
            _given.difference_update(map(int, self.ports.values()))

    def listening(self) -> set[str]:
        return {name for name, port in self.ports.items() if in_use(int(port))}

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def inject(self, parts: Sequence[str], fault: str) -> None: ...

    @abstractmethod
    def mend(self, parts: Sequence[str], fault: str) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """Leave nothing running that we started, and nothing broken that we did not."""

    def ended(self) -> dict[str, tuple[int, str]]:
        """The parts that no longer run, each with its exit code and its last words."""
        return {}

    def starting(self) -> bool:
        """Whether some part says that it is not yet healthy."""
        return False

    def last_lines(self) -> list[str]:
        return []

"""A command together with every process that it starts, held by a keeper."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child

_KEEPER = str(Path(__file__).with_name("keeper.py"))
_GONE = (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
#: A process that waits for the disk, or for its child's `exec`, stops when it next would run.
_FROZEN = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP)
_ROUNDS = 50


def _unless_in(processes: list[psutil.Process], states: Sequence[str]) -> list[psutil.Process]:
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() not in states:
                found.append(process)
    return found


def _signal(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):  # the fault's check finds what this missed
            process.send_signal(number)


class ProcessTree(Child):
    """`pid` and `code` are the command's own."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        *,
        folder: Path,
        log: Path,
    ) -> None:
        self._line, theirs = socket.socketpair()
        self._code: int | None = None
        with theirs:
            keeper = [sys.executable, "-I", "-S", _KEEPER, str(theirs.fileno())]
            super().__init__(
                name, keeper, environment, folder=folder, log=log, descriptors=[theirs.fileno()]
            )
        self._keeper = psutil.Process(self.pid)
        with contextlib.suppress(OSError):
            self._line.sendall(b"\0".join(map(os.fsencode, command)).hex().encode() + b"\n")
        if not (answer := self._hear()).isdigit():
            self.kill()
            raise InfrastructureError(f"cannot start {name}: {command[0]}: {answer}")
        self.pid = int(answer)

    def _hear(self) -> str:
        with contextlib.suppress(OSError), self._line.makefile("rb", buffering=0) as file:
            return file.readline().decode().strip()
        return ""

    @property
    def code(self) -> int | None:
        if self._code is None:
            waiting = select.poll()
            waiting.register(self._line, select.POLLIN)
            if waiting.poll(0):
                self._code = int(self._hear() or -signal.SIGKILL)
        return self._code

    @property
    def is_empty(self) -> bool:
        """Whether all of its processes have ended."""
        return self._process.poll() is not None

    def processes(self) -> list[psutil.Process]:
        """Parents come before their children."""
        try:
            return _unless_in(self._keeper.children(recursive=True), _GONE)
        except psutil.NoSuchProcess:
            return []

    def awake(self) -> list[psutil.Process]:
        return _unless_in(self.processes(), _FROZEN)

    def freeze(self) -> None:
        """In rounds, since a process may start another before the signal reaches it."""
        self.send("SIGSTOP")
        for _ in range(_ROUNDS):
            _signal(self.processes(), signal.SIGSTOP)
            if not self.awake():
                return
            time.sleep(0.002)

    def thaw(self) -> None:
        # Children first, or a parent would wake to find them stopped.
        _signal(self.processes()[::-1], signal.SIGCONT)
        self.send("SIGCONT")

    def crash(self) -> None:
        """All are frozen first, so that none sees another end and says goodbye for it."""
        self.freeze()
        # Children first: the kernel wakes a stopped group whose parent has gone.
        _signal(self.processes()[::-1], signal.SIGKILL)
        self.send("SIGKILL")

    def kill(self) -> None:
        self._code = -signal.SIGKILL if self.code is None else self.code
        self._line.close()
        self._process.wait()
        self.end_input()

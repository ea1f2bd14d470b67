"""A command together with every process that it starts, held by a keeper."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import psutil

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child, last_lines

_KEEPER = str(Path(__file__).with_name("keeper.py"))
_GONE = (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
#: A process that waits for the disk, or for its child's `exec`, stops when it next would run.
_FROZEN = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP)
_ROUNDS = 50
#: A parent that waits for the `exec` of a frozen child never comes to rest.
_TO_REST = 2.0


def _unless_in(processes: list[psutil.Process], states: Sequence[str]) -> list[psutil.Process]:
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() not in states:
                found.append(process)
    return found


def _has_busy_thread(process: psutil.Process) -> bool:
    resting = (*_GONE, psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
    with contextlib.suppress(psutil.NoSuchProcess):
        return bool(_unless_in([psutil.Process(each.id) for each in process.threads()], resting))
    return process.is_running()  # a thread has just ended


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
        ids: Sequence[int] = (),
        entry: Sequence[str] = (),
        descriptors: Sequence[int] = (),
        listing: Path | None = None,
        owned: bool = True,
        hide: Callable[[str], str] = str,
    ) -> None:
        """`ids` are those of a user to run it as, and of that user's groups.

        `entry` is the words that put a program on its host. The shared memory that its processes
        have when they are killed is added to the `listing`.
        """
        self._line, theirs = socket.socketpair()
        self._code: int | None = None
        with theirs, listing.open("ab") if listing else contextlib.nullcontext() as file:
            own = [each.fileno() for each in (theirs, file) if each]
            keeper = [*entry, sys.executable, "-I", "-S", _KEEPER, *map(str, own)]
            passed = [*own, *descriptors]
            super().__init__(
                name,
                keeper,
                environment,
                folder=folder,
                log=log,
                descriptors=passed,
                owned=owned,
                hide=hide,
            )
        self._keeper = psutil.Process(self.pid)
        words = b"".join(os.fsencode(word) + b"\0" for word in command).hex()
        with contextlib.suppress(OSError):
            self._line.sendall(f"{' '.join(map(str, ids))} {words}\n".encode())
        if not (answer := self._hear()).isdigit():
            self.kill()
            cause = answer or last_lines(self.output(), 1)
            raise InfrastructureError(f"cannot start {name}: {hide(command[0])}: {cause}")
        self.pid = int(answer)

    def _hear(self) -> str:
        with contextlib.suppress(OSError), self._line.makefile("rb", buffering=0) as file:
            return file.readline().decode().strip()
        return ""

    def _hear_tree(self) -> list[int] | None:
        """Read one report, and note it if it is the exit code."""
        kind, *numbers = self._hear().split() or ["end"]
        if kind == "code":
            self._code = int(numbers[0])
            return None
        if kind == "end" and self._code is None:
            self._code = -signal.SIGKILL
        return [int(each) for each in numbers]

    @property
    def code(self) -> int | None:
        if self._code is None:
            waiting = select.poll()
            waiting.register(self._line, select.POLLIN)
            if waiting.poll(0):
                self._hear_tree()
        return self._code

    @property
    def is_empty(self) -> bool:
        """Whether all of its processes have ended."""
        return self._process.poll() is not None

    def _descendants(self, asking: bytes = b"?") -> list[int]:
        if sys.platform != "linux":
            with contextlib.suppress(psutil.NoSuchProcess):
                return [each.pid for each in self._keeper.children(recursive=True)]
        with contextlib.suppress(OSError):
            self._line.sendall(asking)
        while (found := self._hear_tree()) is None:
            pass
        return found

    def processes(self) -> list[psutil.Process]:
        """Parents come before their children."""
        found = []
        for pid in self._descendants():
            with contextlib.suppress(psutil.NoSuchProcess):
                found.append(psutil.Process(pid))
        return _unless_in(found, _GONE)

    def awake(self) -> list[psutil.Process]:
        return _unless_in(self.processes(), _FROZEN)

    def freeze(self) -> list[psutil.Process]:
        """In rounds, since a process may start another before the signal reaches it."""
        self.send("SIGSTOP")
        stopped: list[psutil.Process] = []
        for _ in range(_ROUNDS):
            found = self.processes()
            if set(found) <= set(stopped) and not _unless_in(found, _FROZEN):
                break
            _signal(stopped := found, signal.SIGSTOP)
            time.sleep(0.001)
        return stopped

    def come_to_rest(self) -> None:
        """Once they are frozen: wait for the calls that their threads are in the middle of."""
        deadline = time.monotonic() + _TO_REST
        for process in self.processes():
            while _has_busy_thread(process) and time.monotonic() < deadline:
                time.sleep(0.001)

    def thaw(self) -> None:
        # Children first, or a parent would wake to find them stopped.
        _signal(self.processes()[::-1], signal.SIGCONT)
        self.send("SIGCONT")

    def terminate(self) -> None:
        """Only the command is told, as by an init system. It is for it to tell its children."""
        _signal([each for each in self.processes() if each.pid == self.pid], signal.SIGTERM)

    def crash(self) -> None:
        """All are frozen first, so that none sees another end and says goodbye for it."""
        frozen = self.freeze()
        self._descendants(b"!")
        # Children go first, since the kernel wakes a stopped group whose parent has gone.
        _signal(frozen[::-1], signal.SIGKILL)
        self.send("SIGKILL")

    def release(self) -> None:
        """Let its processes run on, whatever becomes of loopbed."""
        self._process.kill()
        self.kill()

    def kill(self) -> None:
        self._code = -signal.SIGKILL if self.code is None else self.code
        self._line.close()
        self._process.wait()
        self.end_input()

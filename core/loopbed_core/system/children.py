"""Child processes that carry their owner's label, keep their last words, and end with the run."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.environment import OWNER
from loopbed_core.system.owner import owner_label


def python_module(module: str, *arguments: str) -> list[str]:
    """The command for one of our modules, which no file in the working folder may shadow."""
    return [sys.executable, "-P", "-m", module, *arguments]


def split_command(text: str) -> list[str]:
    """Words as a shell finds them, but that Windows keeps its backslashes. Raises ValueError."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    words.whitespace += "\xa0\u2007\u202f\u3000"  # they come along when a command is copied
    if sys.platform == "win32":
        words.escape = ""
    return list(words)


def exit_with_parent() -> None:
    """In a `Child`: end as soon as the parent does, however it ends."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


_GO_STACK = re.compile(r"^goroutine \d+ .*(\n.+\n\t.+)*", re.MULTILINE)


def last_lines(text: str, count: int = 3) -> str:
    """The end of a program's output, on one line and without the frames of a traceback."""
    lines = (line.rstrip()[:400] for line in _GO_STACK.sub("", text).splitlines())
    said = [line for line in lines if line and not line.startswith(("Traceback", "  ", "\tat "))]
    return " | ".join(said[-count:])


def tail(file: IO[bytes], start: int = 0) -> str:
    """Far more of its end than is shown, so that what is shown begins with no half of a secret."""
    most = 65_536
    file.seek(max(start, os.fstat(file.fileno()).st_size - most))
    return file.read(most).decode(errors="replace")


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        *,
        folder: Path | None = None,
        log: Path | None = None,
        owned: bool = True,
        descriptors: Sequence[int] = (),
        outputs: tuple[IO[bytes], IO[bytes]] | None = None,
        hide: Callable[[str], str] = str,
    ) -> None:
        """Its output is added to `log`, or to the two `outputs`, if given.

        `clean` leaves alone one that is not `owned`. `hide` masks what is quoted from its log.
        """
        self.name, self._log, self._hide = name, log, hide
        self._output: deque[str] = deque(maxlen=6)
        try:
            with log.open("ab") if log else contextlib.nullcontext() as file:
                self._from = file.tell() if file else 0
                # In its own session, so that Ctrl-C reaches only us, and we end it in good order.
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=outputs[0] if outputs else file or subprocess.PIPE,
                    stderr=outputs[1] if outputs else subprocess.STDOUT,
                    env={**os.environ, **environment} | ({OWNER: owner_label()} if owned else {}),
                    cwd=folder,
                    start_new_session=True,
                    pass_fds=descriptors,
                )
        except OSError as error:
            cause = f"{hide(str(error.filename or command[0]))}: {error.strerror}"
            raise InfrastructureError(f"cannot start {name}: {cause}") from None
        self.pid = self._process.pid
        self._reader = None if log or outputs else threading.Thread(target=self._read, daemon=True)
        if self._reader:
            self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            while line := output.readline(400):
                if line.strip():
                    self._output.append(line.decode(errors="replace").rstrip())

    @property
    def code(self) -> int | None:
        """Its exit code, once it has one."""
        return self._process.poll()

    @property
    def alive(self) -> bool:
        return self.code is None

    def end_input(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()

    def output(self, most: int = 4096) -> str:
        """The end of what it has printed."""
        if self._log:
            with contextlib.suppress(OSError), self._log.open("rb") as file:
                return self._hide(tail(file, self._from))[-most:]
        elif self._reader and not self.alive:
            self._reader.join(0.2)
        return "\n".join(list(self._output))

    def last_words(self, lines: int = 3) -> str:
        """How it ended, with the last of what it printed."""
        said = last_lines(self.output(), lines)
        if (code := self.code) is None:
            ending = "is still running"
        else:
            ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        return f"{self.name} {ending}" + (f": {said}" if said else "")

    def send(self, name: str) -> None:
        """Signal it and all that it started."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self.pid, signal.Signals[name])

    def kill(self) -> None:
        self.send("SIGKILL")
        self._process.wait()
        self.end_input()

    @staticmethod
    def stop(children: Iterable[Child]) -> None:
        """End these children and all that they started."""
        children = list(children)
        for child in children:
            child.send("SIGTERM")
        deadline = time.monotonic() + 2
        for child in children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child._process.wait(max(0, deadline - time.monotonic()))
            child.kill()

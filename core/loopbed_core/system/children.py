"""Child processes that carry their owner's label, keep their last words, and end with the run."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.environment import OWNER
from loopbed_core.system.owner import owner_label


def python_module(module: str, *arguments: str) -> list[str]:
    """The command for one of our modules, which no file in the working folder may shadow."""
    return [sys.executable, "-P", "-m", module, *arguments]


def exit_with_parent() -> None:
    """In a `Child`: end as soon as the parent does, however it ends."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


class Child:
    def __init__(self, name: str, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self.name = name
        self._output: deque[str] = deque(maxlen=6)
        try:
            # In its own session, so that Ctrl-C reaches only us, and we end it in good order.
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={**os.environ, **environment, OWNER: owner_label()},
                start_new_session=True,
            )
        except OSError as error:
            cause = f"{command[0]}: {error.strerror}"
            raise InfrastructureError(f"cannot start {name}: {cause}") from None
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            while line := output.readline(400):
                if line.strip():
                    self._output.append(line.decode(errors="replace").rstrip())

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def last_words(self) -> str:
        """How it ended, with the last of what it printed."""
        self._reader.join(0.2)
        code = self._process.returncode
        ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        said = [line for line in self._output if not line.startswith(("Traceback", "  "))]
        return f"{self.name} {ending}" + (f": {' | '.join(said[-3:])}" if said else "")

    def _signal(self, *, force: bool) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL if force else signal.SIGTERM)

    @staticmethod
    def stop(children: Iterable[Child]) -> None:
        """End these children and all that they started."""
        children = list(children)
        for child in children:
            child._signal(force=False)
        deadline = time.monotonic() + 2
        for child in children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child._process.wait(max(0, deadline - time.monotonic()))
            child._signal(force=True)
            child._process.wait()
            assert child._process.stdin
            child._process.stdin.close()

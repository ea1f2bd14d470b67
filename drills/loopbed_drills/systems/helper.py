"""A program of ours that serves one copy, and whose methods are called over a socket."""

from __future__ import annotations

import contextlib
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child, last_lines, python_module


class Helper:
    def __init__(
        self,
        name: str,
        module: str,
        arguments: Sequence[str],
        sleep: Callable[[float], None],
        *,
        entry: Sequence[str] = (),
        descriptors: Sequence[int] = (),
    ) -> None:
        """The module's first argument is its end of the socket."""
        self._sleep, (self._line, theirs) = sleep, multiprocessing.Pipe()
        with theirs:
            command = [*entry, *python_module(module, str(theirs.fileno()), *arguments)]
            self.process = Child(name, command, {}, descriptors=[theirs.fileno(), *descriptors])

    def ask(self, method: str, *arguments: object) -> Any:
        with contextlib.suppress(OSError, EOFError):
            self._line.send((method, arguments))
            while not self._line.poll(0.05):
                self._sleep(0)
            return self._line.recv()
        while self.process.alive:
            self._sleep(0.01)
        return self.check()

    def check(self) -> None:
        if not self.process.alive:
            cause = last_lines(self.process.output(), 1) or self.process.last_words()
            raise InfrastructureError(f"{self.process.name} failed: {cause}")

    def close(self) -> None:
        self.process.kill()
        self._line.close()

"""The process in which one copy's Python functions run.

They are the user's code, which may block, print, exit or never end, so none of it runs in loopbed.
"""

from __future__ import annotations

import importlib.util
import inspect
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from loopbed_core.system.tasks import in_background, run_loop
from loopbed_drills.probes import calls
from loopbed_drills.probes.answers import Unserved, parse_numbers


def _import(path: Path) -> ModuleType:
    found = importlib.util.spec_from_file_location("loopbed_probe", path)
    assert found
    assert found.loader
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    sys.path.append(str(path.parent))
    found.loader.exec_module(module)
    return module


class _Host:
    def __init__(self) -> None:
        #: A file is run once, so its functions share their state.
        self.modules: dict[str, ModuleType] = {}
        self.functions: dict[str, Callable[[dict[str, str]], Any]] = {}

    def add(self, role: str, path: str, name: str) -> None:
        if path not in self.modules:
            self.modules[path] = _import(Path(path))
        if not callable(function := getattr(self.modules[path], name, None)):
            raise Unserved(f"it has no function {name!r}")
        try:
            inspect.signature(function).bind({})
        except TypeError:
            raise Unserved(f"{name} must take one argument: the variables") from None
        self.functions[role] = function

    async def _call(self, role: str, variables: dict[str, str]) -> Any:
        def call() -> Any:
            try:
                return self.functions[role](variables)
            except (SystemExit, StopIteration) as error:  # a future cannot carry these
                raise Unserved.of(error) from None

        is_async = inspect.iscoroutinefunction(self.functions[role])
        answer = call() if is_async else await in_background(call)
        return await answer if inspect.isawaitable(answer) else answer

    async def send(self, variables: dict[str, str]) -> None:
        if await self._call("python", variables) is False:
            raise Unserved("the function returned False")

    async def read(self, variables: dict[str, str]) -> list[int]:
        return parse_numbers(await self._call("read", variables))

    async def loaded(self, role: str) -> None:
        if role not in self.functions:
            raise self.failure

    def load(self, words: list[str]) -> None:
        """Before the event loop runs, since a file may run one of its own when it is imported."""
        try:
            for start in range(0, len(words), 3):
                self.add(*words[start : start + 3])
        except (Exception, SystemExit) as error:
            self.failure = Unserved.of(error)


def _end_with_loopbed() -> None:
    while os.read(0, 1024):
        pass
    os.kill(0, signal.SIGKILL)  # the process group, which is ours alone


if __name__ == "__main__":
    threading.Thread(target=_end_with_loopbed, daemon=True).start()
    _, descriptor, path, *named = sys.argv
    sys.path += [each for each in path.split(os.pathsep) if each not in sys.path]
    (host := _Host()).load(named)
    run_loop(calls.serve(socket.socket(fileno=int(descriptor)), host))

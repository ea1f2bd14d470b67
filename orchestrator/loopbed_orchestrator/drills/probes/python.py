"""A probe that calls the user's function, which raises or returns False if it was not served."""

from __future__ import annotations

import contextlib
import importlib.util
import inspect
import os
import sys
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import WithJsonSchema

from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.spec import parsed
from loopbed_core.system.tasks import in_background
from loopbed_orchestrator.drills.keys import parse_text
from loopbed_orchestrator.drills.probes.base import Probe, Send, Unserved
from loopbed_orchestrator.drills.words import Variables, expand

UserFunction = Callable[[dict[str, str]], Any]
_SCHEMA = {"type": "string", "pattern": r"\.py:[^:\s]+$"}


class Reference(NamedTuple):
    file: str
    name: str


def _reference(value: object) -> Reference:
    file, _, name = parse_text(value).rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise Invalid(f"expected FILE.py:FUNCTION, got {quoted(value)}")
    return Reference(file, name)


def _load(path: Path, file: str, name: str) -> UserFunction:
    found = importlib.util.spec_from_file_location("loopbed_probe", path)
    assert found
    assert found.loader
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        found.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise Invalid(f"cannot load {file}: {type(error).__name__}: {error}", "python") from None
    function: UserFunction | None = getattr(module, name, None)
    if not callable(function):
        raise Invalid(f"{file} has no function {quoted(name)}", "python")
    try:
        inspect.signature(function).bind({})
    except TypeError:
        raise Invalid(f"{name} must take one argument: the variables", "python") from None
    return function


class PythonProbe(Probe):
    python: Annotated[Reference, parsed(_reference), WithJsonSchema(_SCHEMA)]
    _function: UserFunction

    def _path(self, folder: Path) -> Path:
        try:
            return folder / expand(self.python.file, {})
        except Invalid as problem:
            raise problem.under("python") from None

    def check(self, variables: Variables, folder: Path) -> None:
        if not os.path.isfile(self._path(folder)):
            raise Invalid(f"there is no file {quoted(self.python.file)} in {folder}", "python")

    def load(self, folder: Path) -> None:
        self._function = _load(self._path(folder), *self.python)

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Send]:
        function = self._function

        def call() -> Any:
            try:
                return function(dict(variables))
            except (SystemExit, StopIteration) as error:  # a future cannot carry these
                raise Unserved(repr(error)) from None

        async def send() -> None:
            answer = call() if inspect.iscoroutinefunction(function) else await in_background(call)
            if (await answer if inspect.isawaitable(answer) else answer) is False:
                raise Unserved("the function returned False")

        yield send

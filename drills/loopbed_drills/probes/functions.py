"""A function of the user's, named as FILE.py:FUNCTION."""

from __future__ import annotations

import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import WithJsonSchema

from loopbed_core.errors import Invalid, quoted
from loopbed_core.models.spec import parsed
from loopbed_core.system.tasks import in_background
from loopbed_drills.keys import parse_text
from loopbed_drills.probes.base import Unserved, pip_line
from loopbed_drills.words import Variables, expand


def _import(path: Path, file: str) -> ModuleType:
    found = importlib.util.spec_from_file_location("loopbed_probe", path)
    assert found
    assert found.loader
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        found.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        cause = f"cannot load {file}: {type(error).__name__}: {error}"
        if isinstance(error, ModuleNotFoundError):
            cause += f"; it runs in loopbed's Python, so run: {pip_line('PACKAGE')}"
        raise Invalid(cause) from None
    return module


class Function:
    _function: Callable[[dict[str, str]], Any]

    def __init__(self, value: object) -> None:
        self.file, _, self.name = parse_text(value).rpartition(":")
        if not self.file.endswith(".py") or not self.name.isidentifier():
            raise Invalid(f"expected FILE.py:FUNCTION, got {quoted(value)}")

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    def path(self, folder: Path) -> Path:
        if not os.path.isfile(path := folder / expand(self.file, {})):
            raise Invalid(f"there is no file {quoted(self.file)} in {folder}")
        return path

    def load(self, folder: Path, modules: dict[Path, ModuleType]) -> None:
        """A file that is among `modules` is not run again, so its functions share their state."""
        if (path := self.path(folder).resolve()) not in modules:
            modules[path] = _import(path, self.file)
        function = getattr(modules[path], self.name, None)
        if not callable(function):
            raise Invalid(f"{self.file} has no function {quoted(self.name)}")
        try:
            inspect.signature(function).bind({})
        except TypeError:
            raise Invalid(f"{self.name} must take one argument: the variables") from None
        self._function = function

    async def call(self, variables: Variables) -> Any:
        def call() -> Any:
            try:
                return self._function(dict(variables))
            except (SystemExit, StopIteration) as error:  # a future cannot carry these
                raise Unserved(repr(error)) from None

        is_async = inspect.iscoroutinefunction(self._function)
        answer = call() if is_async else await in_background(call)
        return await answer if inspect.isawaitable(answer) else answer


SCHEMA = WithJsonSchema({"type": "string", "pattern": r"\.py:[^:\s]+$"})
GivenFunction = Annotated[Function, parsed(Function), SCHEMA]
OptionalFunction = Annotated[Function | None, parsed(Function), SCHEMA]

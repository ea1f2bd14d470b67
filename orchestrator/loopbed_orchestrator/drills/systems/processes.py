"""A system of programs on this machine."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from loopbed_core.system.children import Child, last_lines
from loopbed_orchestrator.drills.systems.base import System


class Processes(System):
    @cached_property
    def children(self) -> dict[str, Child]:
        return {}

    def _start(self, name: str) -> None:
        words = self.file.processes[name].resolved(self.variables, self.file.folder)
        self.children[name] = self.spawn(name, words, self.log(name))

    def start(self) -> None:
        for name in self.file.processes:
            self._start(name)

    def inject(self, parts: Sequence[str], fault: str) -> None:
        for name in parts:
            self.children[name].send("SIGKILL" if fault == "kill" else "SIGSTOP")

    def mend(self, parts: Sequence[str], fault: str) -> None:
        for name in parts:
            if fault == "kill":
                self.children.pop(name).kill()
                self._start(name)
            else:
                self.children[name].send("SIGCONT")

    def stop(self) -> None:
        """At once, since a copy has nothing worth saving."""
        while self.children:
            self.children.popitem()[1].kill()

    def ended(self) -> dict[str, tuple[int, str]]:
        codes = {name: child.code for name, child in self.children.items()}
        return {
            name: (code, self.children[name].last_words())
            for name, code in codes.items()
            if code is not None
        }

    def last_lines(self) -> list[str]:
        said = {name: last_lines(child.output(), 2) for name, child in self.children.items()}
        return [f"{name}: {text}" for name, text in said.items() if text]

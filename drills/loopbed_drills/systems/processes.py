"""A system of programs on this machine."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from functools import cached_property

import psutil

from loopbed_core.system.children import last_lines
from loopbed_drills.faults.abilities import Freezes, Parts, Restarts
from loopbed_drills.systems import users
from loopbed_drills.systems.base import System
from loopbed_drills.systems.logs import Line, bounded
from loopbed_drills.systems.process_tree import ProcessTree


def _in_words(part: str, processes: Iterable[psutil.Process]) -> list[str]:
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found.append(f"process {process.pid} ({process.name()}) of {part}")
    return found


class Processes(System, Restarts, Freezes):
    @cached_property
    def trees(self) -> dict[str, ProcessTree]:
        return {}

    def _start(self, name: str) -> None:
        process, folder = self.file.processes[name], self.file.folder
        ids, login = users.identity(process.user) if process.user and users.is_root() else ([], {})
        variables = process.variables(login | self.variables)
        words = process.command.resolved(variables, folder)
        log, entry = self.log(name), self.entry(name)
        hide = self.file.secrets.hide
        tree = ProcessTree(
            name, words, variables, folder=folder, log=log, ids=ids, entry=entry, hide=hide
        )
        self.trees[name] = tree
        self.scratch.enlist(tree.pid)

    def start(self) -> None:
        if users.is_root() and self.file.users:
            users.hand_over(self.scratch.folder, self.file.users)
        for name in self.file.processes:
            self._start(name)

    def crash(self, parts: Parts) -> None:
        for name in parts:
            self.trees[name].crash()

    def terminate(self, parts: Parts) -> None:
        for name in parts:
            self.trees[name].terminate()

    def restart(self, parts: Parts) -> None:
        for name in parts:
            self.trees.pop(name).kill()
            self._start(name)

    def running(self, parts: Parts) -> list[str]:
        return [each for name in parts for each in _in_words(name, self.trees[name].processes())]

    def freeze(self, parts: Parts) -> None:
        for name in parts:
            self.trees[name].freeze()

    def thaw(self, parts: Parts) -> None:
        for name in parts:
            self.trees[name].thaw()

    def awake(self, parts: Parts) -> list[str]:
        return [each for name in parts for each in _in_words(name, self.trees[name].awake())]

    def stop(self) -> None:
        """At once, since a copy has nothing worth saving."""
        while self.trees:
            self.trees.popitem()[1].kill()

    def ended(self) -> dict[str, tuple[int, str]]:
        codes = {name: tree.code for name, tree in self.trees.items()}
        return {
            name: (code, self.trees[name].last_words())
            for name, code in codes.items()
            if code is not None
        }

    def servers(self) -> int:
        """With no `ports`, they are looked for among all of the machine's sockets."""
        if self.ports or self.entry():
            return super().servers()
        ours = {each.pid for tree in self.trees.values() for each in tree.processes()}
        with contextlib.suppress(psutil.AccessDenied):  # as on macOS
            sockets = psutil.net_connections("tcp")
            return len(
                {each.laddr for each in sockets if each.pid in ours and each.status == "LISTEN"}
            )
        return 0

    def logged(self, since: float, until: float) -> Iterator[Line]:
        for name in self.file.processes:
            yield from bounded(self.logs.lines(name, since, until))

    def last_lines(self) -> list[str]:
        said = {name: last_lines(tree.output(), 2) for name, tree in self.trees.items()}
        return [f"{name}: {text}" for name, text in said.items() if text]

"""A system of programs on this machine."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from functools import cached_property

import psutil

from loopbed_core.system.children import last_lines
from loopbed_drills.faults.abilities import Freezes, HoldsSyncs, Parts, PowerCuts, Terminates
from loopbed_drills.systems import users
from loopbed_drills.systems.base import System
from loopbed_drills.systems.disk.disk import Disk, check_not_interrupted, why_no_trap
from loopbed_drills.systems.logs import Line, bounded
from loopbed_drills.systems.process_tree import ProcessTree
from loopbed_drills.systems.scratch import SHARED_MEMORY


def _in_words(part: str, processes: Iterable[psutil.Process]) -> list[str]:
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found.append(f"process {process.pid} ({process.name()}) of {part}")
    return found


class Processes(System, Terminates, PowerCuts, HoldsSyncs, Freezes):
    disk: Disk | None = None

    @classmethod
    def why_unable(cls, ability: type) -> str:
        return why_no_trap() if ability in (PowerCuts, HoldsSyncs) else ""

    @cached_property
    def trees(self) -> dict[str, ProcessTree]:
        return {}

    def _start(self, name: str) -> None:
        process, folder = self.file.processes[name], self.file.folder
        ids, login = users.identity(process.user) if process.user and users.is_root() else ([], {})
        variables = process.variables(login | self.variables)
        words = process.command.resolved(variables, folder)
        tree = self.trees[name] = ProcessTree(
            name,
            words,
            variables,
            folder=folder,
            log=self.log(name),
            ids=ids,
            entry=[*self.entry(name), *(self.disk.entry(name) if self.disk else [])],
            descriptors=[self.disk.inbox.fileno()] if self.disk else [],
            listing=self.scratch.path / SHARED_MEMORY,
            hide=self.file.secrets.hide,
        )
        self.scratch.enlist(tree.pid)

    def start(self) -> None:
        if users.is_root() and self.file.users:
            users.hand_over(self.scratch.folder, self.file.users)
        if trapped := {PowerCuts, HoldsSyncs} & set(self.needed.values()):
            self.disk = Disk(self.scratch.folder, PowerCuts in trapped, self.sleep)
        for name in self.file.processes:
            self._start(name)

    @property
    def _disk(self) -> Disk:
        assert self.disk
        return self.disk

    def note_ready(self) -> None:
        if self.disk:
            self.disk.ask("begin")

    def check(self) -> None:
        if self.disk:
            self.disk.check()

    def crash(self, parts: Parts) -> None:
        """All at the same instant, so that none sees another go."""
        self.freeze(parts)
        for name in parts:
            self.trees[name].crash()

    def cut_power(self, parts: Parts) -> None:
        self.freeze(parts)
        for name in parts:
            self.trees[name].come_to_rest()
        self._disk.ask("lose", parts)
        self.crash(parts)

    def why_no_writes(self, parts: Parts) -> str:
        return self._disk.why_no_writes(parts)

    def out_of_reach(self, parts: Parts) -> str:
        return self._disk.out_of_reach(parts)

    def hold_syncs(self, parts: Parts, seconds: float) -> None:
        self._disk.ask("delay", parts, seconds)

    def sync_delay(self, part: str) -> float:
        return float(self._disk.ask("delays").get(part, 0))

    def why_no_syncs(self, parts: Parts) -> str:
        return self._disk.why_no_syncs(parts)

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
            self.trees[name].send("SIGSTOP")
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
        if self.disk:
            self.disk.close()

    def ended(self) -> dict[str, tuple[int, str]]:
        codes = {name: tree.code for name, tree in self.trees.items()}
        found = {
            name: (code, self.trees[name].last_words())
            for name, code in codes.items()
            if code is not None
        }
        for _, words in found.values() if self.disk else ():
            check_not_interrupted(words)
        return found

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

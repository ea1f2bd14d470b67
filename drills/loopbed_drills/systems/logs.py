"""What a copy's programs print. It reaches the run's folder only with its secrets masked."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import threading
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

from loopbed_core import limits
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.files import writing
from loopbed_drills.secrets import Secrets

#: Of each log, in bytes. Masking holds up the probes, and must not hold up the end of a run.
_EACH_SECOND, _AT_THE_END, _AT_ONCE = limits.MIB, 2 * limits.MIB, 65_536
_LONGEST_BACKLOG = 1024 * limits.MIB
#: A longer line is cut. The margin holds any secret that the cut goes through.
_LONGEST_LINE, _MARGIN = 65_536, 8192
#: Of one part in one drill, only so much is read.
_MOST_IN_A_DRILL = limits.MIB
#: The seconds between two looks at how far the logs have come, which gives their lines a time.
_LOOK_EVERY = 0.05


class Line(NamedTuple):
    #: On the wall clock.
    time: float
    part: str
    text: str


def bounded(lines: Iterable[Line]) -> Iterator[Line]:
    left = _MOST_IN_A_DRILL
    for line in lines:
        if (left := left - len(line.text) - 16) < 0:
            yield line._replace(text="[it logged over 1 MB, and the rest is left out here]")
            return
        yield line


def stamped_lines(part: str, chunks: Iterable[bytes]) -> Iterator[Line]:
    """From a stream in which each line begins with its time in ISO 8601, as Docker's does."""
    pending = bytearray()
    for chunk in chunks:
        pending += chunk
        if b"\n" in chunk or len(pending) > _MOST_IN_A_DRILL:
            *lines, pending = pending.split(b"\n") if b"\n" in chunk else (pending, bytearray())
            for stamp, _, text in (each.decode(errors="replace").partition(" ") for each in lines):
                with contextlib.suppress(ValueError):
                    yield Line(datetime.fromisoformat(stamp).timestamp(), part, text)


def masked_lines(file: BinaryIO, most: int, secrets: Secrets, *, is_last: bool) -> str:
    """Whole lines, up to about `most` bytes. A line with no end is left, unless this `is_last`."""
    end, pieces = file.tell() + most, []
    while file.tell() < end and (block := file.read(_AT_ONCE) + file.readline(_LONGEST_LINE)):
        lines, newline, rest = block.rpartition(b"\n")
        pieces.append(secrets.hide((lines + newline).decode(errors="replace")))
        if len(rest) >= _LONGEST_LINE:
            pieces.append(secrets.hide(rest.decode(errors="replace"))[:-_MARGIN] + " [cut]\n")
            while (skipped := file.readline(limits.MIB)) and not skipped.endswith(b"\n"):
                if file.tell() > end + 64 * limits.MIB:
                    break
        elif is_last:
            pieces.append(secrets.hide(rest.decode(errors="replace")))
        elif rest:
            file.seek(-len(rest), os.SEEK_CUR)
            break
    return "".join(pieces)


def _for_owner(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


class Logs:
    def __init__(self, raw: Path, final: Path | None, secrets: Secrets) -> None:
        self._raw, self._final, self._secrets = raw, final, secrets
        #: By file: how far it has been passed on.
        self._done: dict[str, int] = {}
        #: By file: the times of its writes, each with its size then.
        self._marks: dict[str, list[tuple[float, int]]] = defaultdict(lambda: [(0.0, 0)])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def file(self, name: str) -> Path:
        safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60].lstrip("-")
        tag = "" if safe == name else f"-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        return self._raw / f"{safe}{tag}.log"

    def _mark(self) -> None:
        for entry in os.scandir(self._raw):
            stat, marks = entry.stat(), self._marks[entry.name]
            if stat.st_size != marks[-1][1]:
                marks.append((stat.st_mtime, stat.st_size))

    def lines(self, part: str, since: float, until: float) -> Iterator[Line]:
        """Whole ones only, so that no secret is cut in two. Earlier ones cannot be had after."""
        marks = self._marks[(path := self.file(part)).name]
        del marks[: max(bisect_left(marks, (since,)) - 1, 0)]
        (_, start), *later = marks[: bisect_left(marks, (until,))] or marks[:1]
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(max(start - 1, 0))
            goes_on = start > 0
            for written, size in later:
                while file.tell() < size and (piece := file.readline(_LONGEST_LINE)):
                    is_whole = piece.endswith(b"\n")
                    # Of the rest of a line, only the length counts.
                    is_shown = not goes_on and (is_whole or len(piece) == _LONGEST_LINE)
                    text = piece.decode(errors="replace") if is_shown else " " * len(piece)
                    goes_on = not is_whole
                    yield Line(written, part, text)

    def _news(self, path: Path, *, is_last: bool) -> str:
        with path.open("rb") as file:
            file.seek(self._done.get(path.name, 0))
            gap, text = path.stat().st_size - file.tell() - _AT_THE_END, ""
            if is_last and gap > 0:
                file.seek(gap, os.SEEK_CUR)
                text = f"[{gap + len(file.readline(_AT_THE_END)):,} bytes left out]\n"
            most = _AT_THE_END if is_last else _EACH_SECOND
            text += masked_lines(file, most, self._secrets, is_last=is_last)
            self._done[path.name] = file.tell()
        if gap > _LONGEST_BACKLOG:  # a flood must not fill the disk
            os.truncate(path, 0)
            self._done[path.name], text = 0, f"{text}\n[over {gap:,} bytes left out]\n"
        return text

    def _pass_on(self, *, is_last: bool) -> None:
        if not self._final:
            return
        with writing(self._final):
            # A program can log a secret that nobody told us of.
            for folder in self._final.parent, self._final:
                folder.mkdir(mode=0o700, exist_ok=True)
            for path in self._raw.iterdir():
                if path.stat().st_size > self._done.get(path.name, -1):
                    final = self._final / path.name
                    with open(final, "a", encoding="utf-8", opener=_for_owner) as file:
                        file.write(self._news(path, is_last=is_last))

    def _follow(self) -> None:
        passed_at = time.monotonic()
        while not self._closing.wait(_LOOK_EVERY):
            with contextlib.suppress(OSError, InfrastructureError):  # `close` meets it, and tells
                self._mark()
                if time.monotonic() > passed_at + 1:
                    passed_at = time.monotonic()
                    self._pass_on(is_last=False)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._pass_on(is_last=True)

"""What a copy's programs print. It reaches the run's folder only with its secrets masked."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import threading
from pathlib import Path
from typing import BinaryIO

from loopbed_core import limits
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.files import writing
from loopbed_drills.secrets import Secrets

#: Of each log, in bytes. Masking holds up the probes, and must not hold up the end of a run.
_EACH_SECOND, _AT_THE_END, _AT_ONCE = limits.MIB, 2 * limits.MIB, 65_536
_LONGEST_BACKLOG = 1024 * limits.MIB
#: A longer line is cut. The margin holds any secret that the cut goes through.
_LONGEST_LINE, _MARGIN = 65_536, 8192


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
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def file(self, name: str) -> Path:
        safe = re.sub(r"[^a-z0-9_-]+", "_", name.lower())[:60].lstrip("-")
        tag = "" if safe == name else f"-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
        return self._raw / f"{safe}{tag}.log"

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
        while not self._closing.wait(1):
            with contextlib.suppress(InfrastructureError):  # `close` meets it again, and tells
                self._pass_on(is_last=False)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._pass_on(is_last=True)

"""Asks the person at the terminal."""

from __future__ import annotations

import contextlib
import os

from loopbed_analysis.showing.console import console, say
from loopbed_core.errors import InputError
from loopbed_core.system.tasks import started


def confirm(warning: str, yes: bool) -> None:
    """With no terminal, only an answer that is there at once counts: a CI job must not hang."""
    if yes or not warning:
        return
    say(console(stderr=True), f"{warning}.\nGo ahead? [y/N]", "bold")
    answer = b""
    with contextlib.suppress(TimeoutError, OSError):
        answer = started(lambda: os.read(0, 100))[1].result(None if os.isatty(0) else 1)
    if answer.lower().split()[:1] not in ([b"y"], [b"yes"]):
        raise InputError("nothing was touched; --yes goes ahead, and --dry-run shows the commands")

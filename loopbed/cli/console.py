"""Writes to a terminal. Users' text is never read as markup."""

from __future__ import annotations

import contextlib
import os

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopbed_core.errors import InputError, printable
from loopbed_core.system.tasks import started


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not made.is_terminal:
        made.width = 200
    return made


def say(out: Console, text: str, style: str = "") -> None:
    out.print(Text(printable(text), style), soft_wrap=True)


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


def table(*columns: str) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in columns:
        made.add_column(column, overflow="fold")
    return made

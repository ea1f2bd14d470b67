"""Writes to a terminal. Users' text is never read as markup."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from loopbed_core.errors import printable

STYLES = {"agrees": "green", "differs": "red", "inconclusive": "yellow", "approximate": "cyan"}


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not made.is_terminal:
        made.width = 200
    return made


def verbatim(out: Console, text: str, style: str = "") -> None:
    """For what may be pasted, which a line break would spoil."""
    out.print(Text(printable(text), style), soft_wrap=True)


def say(out: Console, text: str, style: str = "", label: Text | None = None, hang: int = 0) -> None:
    """It wraps between words, and indents the later lines by `hang`. A pipe gets whole lines."""
    label, width = label or Text(), out.width if out.is_terminal else sys.maxsize
    wrapper = textwrap.TextWrapper(
        width, " " * len(label), " " * hang, break_long_words=False, break_on_hyphens=False
    )
    wrapped = "\n".join(map(wrapper.fill, printable(text).split("\n")))
    out.print(Text.assemble(label, (wrapped[len(label) :], style)), soft_wrap=True)


def table(*columns: str, rows: Iterable[Sequence[str]] = ()) -> Table:
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in columns:
        made.add_column(column, overflow="fold")
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row))
    return made


def narrow_table(columns: Sequence[str], rows: Iterable[Sequence[str]], gap: int = 0) -> Table:
    """A heading has a line for each word, so that many columns fit into 80."""
    made = table(*(each.replace(" ", "\n") for each in columns), rows=rows)
    made.padding = (0, gap, 0, 0)
    for column in made.columns[1:]:
        column.no_wrap = True
    return made

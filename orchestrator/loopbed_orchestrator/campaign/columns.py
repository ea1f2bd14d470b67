"""Journals that are kept flat, for an audit that reads them by column."""

from __future__ import annotations

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from loopbed_node.hosting.contract import Journal

_WIDTHS = {"states": 3, "sent": 4, "repairs": 4}


def into_rows(journals: Mapping[int, Journal]) -> None:
    """Make those that are flat ordinary, once their lanes have ended."""
    for log in journals.values():
        for name, width in _WIDTHS.items() if log.flat else []:
            setattr(log, name, list(zip(*[iter(getattr(log, name))] * width, strict=True)))
        log.flat = False


def columns(log: Journal, name: str) -> list[list[Any]]:
    rows, width = getattr(log, name), _WIDTHS[name]
    if log.flat:
        return [rows[index::width] for index in range(width)]
    return [list(map(itemgetter(index), rows)) for index in range(width)]

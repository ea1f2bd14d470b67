"""Tells a new machine its timeout and attempts, with no change to what `__init__` takes."""

from __future__ import annotations

from contextvars import ContextVar

#: None on perfect links.
TERMS: ContextVar[tuple[int, int] | None] = ContextVar("terms", default=None)

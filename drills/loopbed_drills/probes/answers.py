"""What a probe makes of an answer. It imports little, since each copy's Python probe needs it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from typing import Any

#: Of a cause, this much is shown; and far more is masked, so that no secret is cut in two.
_SHOWN, _KEPT = 300, 20_000


class Unserved(Exception):
    """The request failed. The `cause` is in our words, and what was `said` may hold a secret."""

    def __init__(self, cause: str, said: str = "") -> None:
        super().__init__(cause, said[:_KEPT])

    @classmethod
    def of(cls, error: BaseException) -> Unserved:
        return error if isinstance(error, Unserved) else cls(type(error).__name__, str(error))


class Refused(Unserved):
    """No connection was made, so the request had no effect."""


def why_failed(error: BaseException, hide: Callable[[str], str]) -> str:
    cause, said = Unserved.of(error).args
    return " ".join(": ".join(filter(None, [cause, hide(said)])).split())[:_SHOWN]


def parse_numbers(answer: Any) -> list[int]:
    """From a JSON list, from text with white space between them, or from a function's list."""
    if isinstance(answer, bytes):
        answer = answer.decode("utf-8-sig", "replace")
    try:
        items: Iterable[Any] = answer
        if isinstance(answer, str):
            items = json.loads(answer) if answer.lstrip().startswith("[") else answer.split()
        return [int(each) for each in items]
    except (ValueError, TypeError, OverflowError):
        raise Unserved("expected whole numbers, but got", str(answer)) from None

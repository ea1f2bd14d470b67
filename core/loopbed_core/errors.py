"""The errors that reach users as one message and an exit code."""

from __future__ import annotations

import difflib
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Path = tuple[str | int, ...]
_OURS = re.compile(r"[/\\]loopbed(_\w+)?[/\\](?!.*site-packages)")


class LoopbedError(Exception):
    """Base of every error that loopbed raises on purpose."""

    exit_code = 4


class InputError(LoopbedError):
    """A scenario, a file or an option is wrong."""

    exit_code = 2


class InfrastructureError(LoopbedError):
    """The broker, a node, Docker or the disk failed."""

    exit_code = 4


def crash(error: BaseException, hide: Callable[[str], str] = str) -> InfrastructureError:
    """A fault of loopbed's own, as one message. Python would exit with 1, which means `differs`."""
    ours = [
        each for each in traceback.extract_tb(error.__traceback__) if _OURS.search(each.filename)
    ]
    frames = ours[::-1][:4]
    places = ", from ".join(f"{os.path.basename(f.filename)} line {f.lineno}" for f in frames)
    cause = f"{type(error).__name__}: {hide(str(error))}"
    return InfrastructureError(f"loopbed itself failed, at {places}: {cause}")


@contextmanager
def masking_crashes(hide: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except LoopbedError:
        raise
    except Exception as error:
        raise crash(error, hide) from None


class Invalid(ValueError):
    """A bad value whose file and line are not yet known. `path` leads to it from its reader."""

    def __init__(self, cause: str, *path: str | int) -> None:
        super().__init__(cause)
        self.path: Path = path

    def under(self, *path: str | int) -> Invalid:
        return Invalid(str(self), *path, *self.path)


_mask: ContextVar[Callable[[str], str]] = ContextVar("mask", default=str)


@contextmanager
def masking(hide: Callable[[str], str]) -> Iterator[None]:
    """Meanwhile, messages hold no secrets in the users' values that they quote."""
    token = _mask.set(hide)
    try:
        yield
    finally:
        _mask.reset(token)


def masked(text: str) -> str:
    return _mask.get()(text)


def quoted(value: object) -> str:
    """A user's value, short and without control characters, for a message."""
    text = "nothing" if value is None else masked(repr(value))
    return text if len(text) <= 60 else text[:57] + "..."


def hint(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(choices)}"


def option(name: str, value: Any, parse: Callable[[Any], T]) -> T:
    """Parse an option's value; a problem names the option."""
    try:
        return parse(value)
    except Invalid as problem:
        raise InputError(f"--{name.replace('_', '-')}: {problem}") from None


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal or XML would act on."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def complain(text: str) -> None:
    print(f"loopbed: error: {printable(text)}", file=sys.stderr)

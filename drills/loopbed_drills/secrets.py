"""Keeps the passwords of a system file out of all that loopbed prints or stores."""

from __future__ import annotations

import base64
import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from urllib.parse import unquote

from loopbed_core.errors import LoopbedError

MASK = "***"
#: Such a word in the name of a variable, a header or a URL's parameter makes its value a secret.
_SECRET = "pass|pwd|secret|token|key|auth|cred|cookie|session_?id|signature"
#: Unless what follows the colon is a port and a path.
_AFTER_USER = r"://[^/@:\s]*:(?!\d+/|\$\{?PORT_\w+\}?/)(\S+)(?=@)"
_AS_PARAMETER = rf"(?:[?&][\w-]*(?:{_SECRET})[\w-]*|\bpassword)=([^&\s]+)"
_IN_URLS = re.compile(f"{_AFTER_USER}|{_AS_PARAMETER}", re.IGNORECASE)
_VARIABLE = re.compile(r"\$\{?(\w+)\}?")
#: A shorter one is hidden only in a URL, since it would be found in every other word.
_SHORTEST = 4


def without_url_passwords(text: str) -> str:
    def masked(found: re.Match[str]) -> str:
        return text[found.start() : found.start(found.lastindex or 0)] + MASK

    return _IN_URLS.sub(masked, text)


def _in_urls(text: str) -> Iterator[str]:
    for found in _IN_URLS.finditer(text):
        yield from (found[1] or found[2], unquote(found[1] or found[2]))
        if found[1]:  # as HTTP's basic authentication sends it
            yield base64.b64encode(unquote(found[0].removeprefix("://")).encode()).decode()


def _by_name(values: Mapping[str, str]) -> Iterator[str]:
    """Of headers or variables."""
    for name, value in values.items():
        if re.search(_SECRET, name, re.IGNORECASE) and name not in ("PWD", "OLDPWD"):
            yield from (value, value.partition(" ")[2])  # as in "Bearer TOKEN"


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
    else:
        yield str(value)


def _from_environment(text: str) -> str:
    return _VARIABLE.sub(lambda found: os.environ.get(found[1], found[0]), text)


class Passwords:
    def __init__(self, found: Iterable[str] = ()) -> None:
        long_enough = {each.strip() for each in found if len(each.strip()) >= _SHORTEST}
        self._known = sorted(long_enough, key=len, reverse=True)

    @classmethod
    def of(cls, document: object, named: Iterable[Mapping[str, str]]) -> Passwords:
        """Those in a file's URLs, in the variables that it uses, and among these `named` values."""
        texts = list(_texts(document))
        found = [each for text in texts for each in _in_urls(_from_environment(text))]
        used = {name for text in texts for name in _VARIABLE.findall(text)} & os.environ.keys()
        for values in {name: os.environ[name] for name in used}, *named:
            found += _by_name({name: _from_environment(each) for name, each in values.items()})
        return cls(found)

    def __bool__(self) -> bool:
        return bool(self._known)

    def hide(self, text: str) -> str:
        for password in self._known:
            text = text.replace(password, MASK)
        return without_url_passwords(text)

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        """From the errors that are raised meanwhile."""
        try:
            yield
        except LoopbedError as error:
            error.args = (self.hide(str(error)),)
            raise

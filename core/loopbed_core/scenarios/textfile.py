"""The one way in for users' files: bytes within a limit, then text in whatever encoding."""

from __future__ import annotations

import re
from pathlib import Path

import chardet

from loopbed_core import limits
from loopbed_core.errors import InputError, quoted

#: Code pages agree on digits and punctuation, so taking another for the last can garble only names.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // limits.MIB} MiB")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, with plain line ends, and a note for anything that had to be assumed."""
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    used = encoding or found["encoding"] or "utf-8"
    is_legacy = not (encoding or data.isascii() or used.lower().startswith("utf"))
    notes = [f"{name} is not UTF-8, and was read as Windows-1252"] if is_legacy else []
    try:
        text = data.decode(used, "backslashreplace" if is_legacy else "strict")
    except (LookupError, ValueError) as error:
        raise InputError(f"{name}: cannot be read as {quoted(used)}: {error}") from None
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").removesuffix("\x1a")
    # Colour codes and a chat's code fence come along when text is copied.
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    if "```" in text[:200]:
        text = re.sub(r"(?m)^```\w* *$", "", text)
    if control := re.search("[\x00-\x08\x0e-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {line}: holds control characters; is it a text file?")
    return text, notes

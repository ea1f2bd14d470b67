"""The one way in for users' files: bytes within a limit, then text in whatever encoding."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from loopbed_core import limits
from loopbed_core.errors import InputError, quoted

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // limits.MIB} MiB")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(stray: re.Match[str]) -> str:
    byte = ord(stray[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", errors="ignore") or chr(0x100 + byte)


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, with plain line ends, and a note for anything that had to be assumed."""
    notes = []
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{name}: there is no text encoding {quoted(encoding)}") from None
    except UnicodeError as error:
        if encoding:
            place = f", byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
            raise InputError(f"{name}{place}: the text is not valid {encoding}") from None
        # Code pages agree on digits, punctuation and keywords, so only names can come out wrong.
        text = re.sub("[\udc80-\udcff]", _legacy, data.decode(errors="surrogateescape"))
        notes.append(
            f"{name} is not all UTF-8; the rest was read as Windows-1252, which affects only names"
        )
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

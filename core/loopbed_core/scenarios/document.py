"""YAML or JSON as plain data, with the line of every value.

Only the parser's events are used, so no tag can build an object and none of YAML 1.1's guesses
apply: `1e-3` is a number, while `1:30` and `no` are text.
"""

from __future__ import annotations

import contextlib
import copy
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, Literal

import yaml

from loopbed_core import limits
from loopbed_core.errors import InputError, Invalid, Path
from loopbed_core.models import AS_WRITTEN, NAMED

_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_FLOAT = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_JSON_WORD = re.compile(r"true|false|null|-?(0|[1-9][0-9]{0,99})(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?")
#: How a part of a document is read. With `text` and `json` its keys stay as they are written, and
#: its values are all text, or typed as in JSON. With `words` only its values stay so.
Style = Literal["usual", "text", "json", "words"]
_ODD_SPACES = "\xa0\u2007\u202f\u3000"
_TEXT_KEYS = ("title", "file")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass
class Document:
    name: str
    data: Any
    #: Where each value came from: "line 7", or the option that set it.
    places: dict[Path, str] = field(default_factory=dict)

    def error(self, problem: Invalid) -> InputError:
        """The problem with its file, line and key."""
        known = (problem.path[:end] for end in range(len(problem.path), -1, -1))
        place = next((self.places[path] for path in known if path in self.places), None)
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem.path)[1:]
        where = f"{self.name}, {place}" if place else self.name
        return InputError(f"{where}: {key[:100]}: {problem}" if key else f"{where}: {problem}")


def _keys_along(path: Path) -> list[str]:
    """A swept key stands for that key itself."""
    keys = [key for each in path if isinstance(each, str) for key in each.split(".")]
    return keys[1:] if keys[:1] == ["sweep"] else keys


def _is_as_written(path: Path) -> bool:
    return any(key in AS_WRITTEN for key in _keys_along(path)[:1])


def normal_key(key: str, path: Path = (), named: Sequence[str] = NAMED) -> str:
    """A key, dotted or not, in its usual spelling. Users' own names stay as they are."""
    before, parts = _keys_along(path), []
    is_name = len(before) == 1 and before[0] in named
    if is_name or _is_as_written(path):
        return key.strip()
    for part in key.strip().split("."):
        parts.append(part if is_name else re.sub(r"[\s-]+", "_", part.lower()))
        is_name = (not is_name and parts[-1] in named) or _is_as_written(tuple(parts))
    return ".".join(parts)


def _scalar(event: yaml.ScalarEvent, path: Path, style: Style) -> Any:
    text = event.value if style == "usual" else getattr(event, "written", event.value)
    text = text.encode(errors="replace").decode()
    if event.style or event.tag or style == "text":
        return text
    if style == "words":
        return text if text or isinstance(path[-1], int) else None
    if style == "json":
        return json.loads(text) if _JSON_WORD.fullmatch(text) else text or None
    if path and (path[-1] in _TEXT_KEYS or _is_as_written(path)):
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return None if text in ("", "~", "null") else text


class _Builder:
    def __init__(
        self,
        document: Document,
        events: Iterator[yaml.Event],
        named: Sequence[str],
        style: Callable[[Path], Style],
    ) -> None:
        self.document, self.events, self.named, self.style = document, events, named, style
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.aliases = self.deepest = 0

    def place(self, event: yaml.Event, path: Path) -> None:
        assert event.start_mark
        self.document.places.setdefault(path, f"line {event.start_mark.line + 1}")

    def grow(self, values: int, depth: int, path: Path) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > limits.NESTING:
            raise Invalid(f"is nested deeper than the limit of {limits.NESTING}", *path)
        if self.values > limits.DOCUMENT_VALUES:
            raise Invalid(f"passes the limit of {limits.DOCUMENT_VALUES} values", *path)

    def alias(self, name: str | None, path: Path) -> Any:
        self.aliases += 1
        if self.aliases > limits.ALIASES:
            raise Invalid(f"passes the limit of {limits.ALIASES} aliases", *path)
        if name not in self.anchors:
            raise Invalid(f"the alias *{name} has no finished anchor before it", *path)
        value, size, depth = self.anchors[name]
        self.grow(size, len(path) + depth, path)
        return copy.deepcopy(value)

    def build(self, event: Any, path: Path) -> Any:
        self.place(event, path)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor, path)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise Invalid("YAML tags are not allowed", *path)
        before, outer, self.deepest = self.values, self.deepest, 0
        self.grow(1, len(path), path)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, path, self.style(path))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.build(item, (*path, len(value))))
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - len(path)
        self.deepest = max(self.deepest, outer)
        return value

    def mapping(self, path: Path) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise Invalid("a key must be a plain word", *path)
            usual = self.style(path) in ("usual", "words")
            key = normal_key(event.value, path, self.named) if usual else event.value
            first = self.document.places.pop((*path, key), None)
            self.place(event, (*path, key))
            if key in own:
                raise Invalid(f"repeated key; it is also on {first}", *path, key)
            own[key] = self.build(next(self.events), (*path, key))
        merged = own.pop("<<", {})
        if not isinstance(merged, dict):
            raise Invalid("only one mapping can be merged", *path, "<<")
        return merged | own


def _tidied(text: str) -> str:
    """With plain spaces for the tabs and odd spaces that come of typing and of copying."""
    return re.sub(f"[{_ODD_SPACES}]", " ", text).replace("\u200b", "").expandtabs(4)


def _events(text: str) -> Iterator[yaml.Event]:
    """Those of the tidied text. A scalar also gets its value as it was `written`."""
    tidy = _tidied(text)
    events = yaml.parse(tidy, Loader=_LOADER)
    if tidy == text:
        return events
    tidied: list[Any] = list(islice(events, 4 * limits.DOCUMENT_VALUES))
    layout = rf"(?m)^[-\s\u200b]+([\w-]+:[\t {_ODD_SPACES}\u200b]+)?"
    for candidate in text, re.sub(layout, lambda found: _tidied(found[0]), text):
        with contextlib.suppress(yaml.YAMLError):
            written = list(islice(yaml.parse(candidate, Loader=_LOADER), len(tidied)))
            if list(map(type, written)) == list(map(type, tidied)):
                for event, own in zip(tidied, written, strict=True):
                    if isinstance(own, yaml.ScalarEvent) and own.style == event.style:
                        edges = "" if own.style else f" {_ODD_SPACES}\u200b"
                        event.written = own.value.strip(edges)
                break
    return chain(tidied, events)


def parse_document(
    text: str,
    name: str,
    under: Path = (),
    named: Sequence[str] = NAMED,
    style: Callable[[Path], Style] = lambda path: "usual",
) -> Document:
    """`under` is the key whose value the text is, if it is no whole document."""
    document = Document(name, None)
    if text.lstrip().startswith("{"):  # JSON escapes an emoji as two halves, which YAML refuses
        text = re.sub(
            r"(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}",
            lambda m: json.loads(f'"{m[0].lower()}"'),
            text,
        )
    try:
        events = _events(text)
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                start = next(events)
                if document.data is None:
                    document.data = _Builder(document, events, named, style).build(start, under)
                elif getattr(start, "value", None) != "":
                    line = start.start_mark.line + 1 if start.start_mark else "?"
                    raise InputError(f"{name}, line {line}: a second document; keep one to a file")
    except Invalid as problem:
        raise document.error(problem) from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        where = f"{name}, line {mark.line + 1}" if mark else name
        opened = error.context_mark
        context = f" {error.context} from line {opened.line + 1}" if opened else ""
        raise InputError(f"{where}: not valid YAML: {error.problem}{context}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        place = f", line {text.count(chr(10), 0, getattr(error, 'position', 0)) + 1}"
        raise InputError(f"{name}{place}: not valid YAML: {str(error).splitlines()[0]}") from None
    return document

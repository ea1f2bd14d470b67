"""A scenario: a model's keys, with overrides applied and the sweep unrolled into points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import yaml

from loopbed_core import limits, models
from loopbed_core.distributions.syntax import SIZES
from loopbed_core.entries import entry, items
from loopbed_core.errors import Invalid, Path, hint, quoted
from loopbed_core.models.spec import Spec, validated
from loopbed_core.scenarios.document import Document, normal_key
from loopbed_core.units import minutes_note, parse_choice, parse_whole

VERSION = 1
_NOT_DURATIONS = ("title", "members", "takes", "column", *models.AS_WRITTEN)
_GENERAL = ("title", "version", "model", "sweep")


@dataclass(frozen=True)
class Point:
    #: The swept keys, as written.
    params: dict[str, Any]
    #: All of the model's keys, as written.
    written: dict[str, Any]
    spec: Spec
    #: The position of each of `params` in its sweep.
    choices: dict[str, int]


@dataclass(frozen=True)
class Scenario:
    """A checked scenario, as `loopbed.load` returns it."""

    name: str
    title: str
    model: str
    points: tuple[Point, ...] = field(repr=False)
    document: Document = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def to_yaml(self) -> str:
        """The scenario with its overrides applied, in a form that loads as the same one."""
        data = {"version": VERSION, "title": self.title} | self.document.data
        return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)

    def check_known(self, sought: str = "") -> None:
        """Refuse to predict from a key that is `unknown`, unless it is the one that is sought."""
        for point in self.points:
            for key in point.spec.unknown_keys:
                if key != sought:
                    with located(self.document, point.choices):
                        advice = "measure it with `loopbed run SCENARIO --system FILE`"
                        cause = f"is unknown, so nothing can be predicted; {advice}"
                        raise Invalid(cause, *key.split("."))

    def check_clock(self) -> None:
        for point in self.points:
            with located(self.document, point.choices):
                point.spec.check_clock()


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def spec_class(model: str) -> type[Spec]:
    found: type[Spec] = models.part(models.__name__, models.MODELS[model].keys, "SPEC")
    return found


@contextmanager
def located(document: Document, choices: Mapping[str, int]) -> Iterator[None]:
    """Give a problem its place, which is in the sweep if the value came from there."""
    try:
        yield
    except Invalid as problem:
        for key, index in choices.items():
            parts = tuple(key.split("."))
            if problem.path[: len(parts)] == parts:
                rest = problem.path[len(parts) :]
                raise document.error(Invalid(str(problem), "sweep", key, index, *rest)) from None
        raise document.error(problem) from None


def look_up(data: Any, key: str) -> Any:
    """The value of a dotted key; None if there is none."""
    for part in key.split("."):
        data = data.get(part) if isinstance(data, Mapping) else None
    return data


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as `lifetime.mean`. Mappings on the way are copied, not changed."""
    *parents, last = key.split(".")
    if len(parents) >= limits.NESTING:
        raise Invalid(f"is nested deeper than the limit of {limits.NESTING}", key)
    for depth, parent in enumerate(parents):
        inner = data.get(parent, {})
        if not isinstance(inner, dict):
            cause = f"is {quoted(inner)}, which has no {last!r} to set; set it whole"
            raise Invalid(cause, *parents[: depth + 1])
        data[parent] = data = dict(inner)
    if "dist" in data and last in SIZES:
        for other in SIZES:
            data.pop(other, None)
    data[last] = value


def make_spec(model: str, written: Mapping[str, Any]) -> Spec:
    kind = spec_class(model)
    for key in written:
        if key not in kind.model_fields:
            known = [*kind.model_fields, *_GENERAL]
            raise Invalid(f"unknown key for the model {model!r}; {hint(key, known)}", key)
    return validated(kind, written)


def _override(document: Document, key: str, value: Any) -> None:
    def mark(*path: str | int) -> None:
        stale = [known for known in document.places if known[: len(path)] == path]
        for known in stale:
            del document.places[known]
        document.places[path] = f"--set {key}"

    sweep = document.data.get("sweep")
    if key.startswith("sweep."):
        document.data["sweep"] = (sweep if isinstance(sweep, dict) else {}) | {key[6:]: value}
        mark("sweep", key[6:])
        return
    for swept, choices in list(sweep.items()) if isinstance(sweep, dict) else []:
        if f"{swept}.".startswith(f"{key}."):
            del sweep[swept]
        elif key.startswith(f"{swept}.") and isinstance(choices, list):
            for index, choice in enumerate(choices):
                holder = {"value": choice}
                assign(holder, "value" + key[len(swept) :], value)
                choices[index] = holder["value"]
                mark("sweep", swept, index, *key[len(swept) + 1 :].split("."))
            return
    mark(*key.split("."))
    assign(document.data, key, value)


def _sweep(value: object) -> dict[str, list[Any]]:
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise Invalid(f"expected a list of values for each key, got {quoted(value)}")
    for key in value:
        if key in _GENERAL:
            raise Invalid("cannot be swept", key)
        entry(value, key, lambda choices: items(choices, lambda choice: choice, least=1))
    count = math.prod(map(len, value.values()))
    if count > limits.SWEEP_POINTS:
        raise Invalid(f"has {count} points; the limit is {limits.SWEEP_POINTS}")
    return value


def _version(value: object) -> None:
    if (version := parse_whole(value, 1, 10**6)) > VERSION:
        raise Invalid(f"this loopbed reads version {VERSION}; upgrade it for version {version}")


def plain(value: object, path: Path = ()) -> Any:
    """A value from Python as a file would have given it."""
    if len(path) > limits.NESTING:
        raise Invalid(f"is nested deeper than the limit of {limits.NESTING}", *path)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        keyed = {normal_key(str(key), path): each for key, each in value.items()}
        return {key: plain(each, (*path, key)) for key, each in keyed.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, (*path, index)) for index, item in enumerate(value)]
    if value is None or isinstance(value, str | int | float):
        return value
    raise Invalid(f"expected text, a number, a list or a mapping; got {quoted(value)}", *path)


def _months(value: object, key: str = "") -> Iterator[str]:
    """Notes on the durations that may have been meant as months."""
    if isinstance(value, dict):
        for inner, each in value.items():
            if inner.rpartition(".")[2] not in _NOT_DURATIONS:
                yield from _months(each, f"{key}.{inner}".lstrip("."))
    elif isinstance(value, list):
        for each in value:
            yield from _months(each, key)
    elif isinstance(value, str) and (note := minutes_note(value)):
        yield f"{key}: {note}"


def _lost_shape(data: dict[str, Any], key: str, values: list[Any]) -> Iterator[str]:
    """A note, if bare durations are about to take the place of a distribution."""
    found = look_up(data, key)
    if isinstance(found, dict) and all(isinstance(each, str) for each in values):
        for size in (each for each in SIZES if each in found):
            cause = "a bare duration replaces the whole distribution"
            yield f"{key}: {cause}; {key}.{size} keeps its shape"


def build_scenario(
    document: Document,
    name: str,
    overrides: Mapping[str, Any],
    notes: list[str],
    inline: Callable[[Any], object],
) -> Scenario:
    """`inline` replaces references to files in the data, and may add to the notes."""
    data = document.data
    with located(document, {}):
        if not isinstance(data, dict):
            raise Invalid(f"expected keys such as 'model: loop', got {quoted(data)}")
        data.pop("$schema", None)  # it is for editors
        for key, value in plain(overrides).items():
            notes += _lost_shape(data, key, [value])
            _override(document, key, value)
        inline(data)
        if "version" in data:
            entry(data, "version", _version)
        for key in [] if "model" in data else data:
            if hint(key, ["model"]).startswith("did"):
                raise Invalid("unknown key; did you mean 'model'?", key)
        model = entry(data, "model", lambda value: parse_choice(value, models.MODELS))
        if isinstance(title := data.get("title"), dict | list):
            raise Invalid("expected text; put it in quotes", "title")
        sweep = entry(data, "sweep", _sweep) if "sweep" in data else {}
    notes += (note for key, values in sweep.items() for note in _lost_shape(data, key, values))
    points = []
    for indices in itertools.product(*(range(len(values)) for values in sweep.values())):
        choices = dict(zip(sweep, indices, strict=True))
        params = {key: sweep[key][index] for key, index in choices.items()}
        written = {key: value for key, value in data.items() if key not in _GENERAL}
        with located(document, choices):
            for key in sorted(params, key=len):  # a distribution before its own parameters
                assign(written, key, params[key])
            points.append(Point(params, written, make_spec(model, written), choices))
    said = tuple(dict.fromkeys([*notes, *itertools.islice(_months(data), 3)]))
    return Scenario(name, str(title or name), model, tuple(points), document, said)

"""JSON Schemas of values. They accept all that the program does, and a test holds them to that.

Of text they check only the form, and not the range. Editors read patterns as JavaScript does,
so there are no flags in them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from loopbed_core import limits
from loopbed_core.distributions.syntax import KEYS, SHAPES
from loopbed_core.units import UNITS

Schema = dict[str, Any]

_NUMBER = r"[0-9.][0-9.,]*([eE][+-]?[0-9]+)?"
_NIL = r"[0.][0.,]*"


def _text(pattern: str) -> Schema:
    return {"type": "string", "pattern": rf"^\s*({pattern})\s*$"}


def _any_case(words: Iterable[str]) -> str:
    def letter(found: re.Match[str]) -> str:
        return "[-_ ]" if found[0] == "-" else f"[{found[0]}{found[0].upper()}]"

    return f"({re.sub('[a-z-]', letter, '|'.join(words))})"


def either(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def without(schema: Schema, *others: Schema) -> Schema:
    return {"allOf": [schema, {"not": either(*others)}]}


def word(*choices: str) -> Schema:
    return either({"enum": list(choices)}, _text(_any_case(choices)))


def keys(properties: Mapping[str, Schema], *required: str) -> Schema:
    closed = {"type": "object", "properties": dict(properties), "additionalProperties": False}
    return closed | {"required": list(required)}


def entries(value: Schema) -> Schema:
    """Under any keys."""
    return {"type": "object", "additionalProperties": value}


def one_of(schema: Schema, *names: str) -> Schema:
    """With exactly one of these keys."""
    return schema | {"oneOf": [{"required": [name]} for name in names]}


def listed(item: Schema, least: int, most: int, *, unique: bool = False) -> Schema:
    found = {"type": "array", "items": item, "minItems": least, "maxItems": most}
    return found | {"uniqueItems": unique}


def whole(least: int, most: int) -> Schema:
    return either({"type": "integer", "minimum": least, "maximum": most}, _text(_NUMBER))


def number(least: float, most: int) -> Schema:
    """Some editors take `1e-3` for text."""
    return either({"type": "number", "minimum": least, "maximum": most}, _text(_NUMBER))


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


DURATION, POSITIVE, PROBABILITY = ref("duration"), ref("positive"), ref("probability")
DISTRIBUTION, POSITIVE_DISTRIBUTION = ref("distribution"), ref("positive_distribution")
OR_NEVER, COST, NODE = ref("positive_or_never"), ref("cost"), ref("node")
NIL = either({"const": 0}, _text(rf"{_NIL}\s*%?"))
CERTAIN = either({"const": 1}, _text(r"1(\.0*)?|100(\.0*)?\s*%"))
FLAG = either({"type": "boolean"}, word("true", "yes", "on", "false", "no", "off"))
NAME: Schema = {
    "type": ["string", "number", "boolean"],
    "maxLength": 200,
    "pattern": r"^ *[^\x00-\x20][^\x00-\x1f]*$",
}


def _families(positive: bool) -> list[Schema]:
    found = [keys({"dist": word("exponential"), "mean": POSITIVE}, "dist", "mean")]
    for dist in SHAPES:
        shape, *sizes = KEYS[dist]
        own = {"dist": word(dist), shape: ref(f"{dist}_shape")} | dict.fromkeys(sizes, POSITIVE)
        found.append(one_of(keys(own, "dist", shape), *sizes))
    empirical, unit = {"dist": word("empirical")}, {"unit": ref("unit")}
    some = {"contains": {"not": either(NIL, ref("no_time"))}} if positive else {}
    bare = either({"type": "number", "minimum": 0}, _text(_NUMBER))
    timed, plain = (listed(each, 1, limits.EMPIRICAL_VALUES) | some for each in (DURATION, bare))
    text: Schema = {"type": ["string", "number"]}
    return [
        *found,
        keys(empirical | {"values": timed, "column": {}}, "dist", "values"),
        keys(empirical | {"values": plain} | unit, "dist", "values", "unit"),
        keys(empirical | {"file": text, "column": text} | unit, "dist", "file"),
    ]


def definitions() -> dict[str, Schema]:
    unit = _any_case(UNITS)
    parts, percent = (
        rf"({_NUMBER}\s*{unit}\s*)+",
        r"([0-9]{0,2}|100)([.,][0-9]*)?([eE]-[0-9]+)?\s*%",
    )
    summed = listed(DISTRIBUTION, 1, 100)
    shapes = {f"{dist}_shape": number(least, int(most)) for dist, (least, most) in SHAPES.items()}
    return shapes | {
        "node": whole(1, limits.NODES),
        "cost": number(0, 10**15),
        "positive_or_never": either(POSITIVE, word("never")),
        "unit": _text(unit),
        "no_time": either({"const": 0}, _text(rf"{_NIL}|({_NIL}\s*{unit}\s*)+")),
        "positive": without(_text(parts) | {"maxLength": 100}, ref("no_time")),
        "duration": either(POSITIVE, ref("no_time")),
        "probability": either(number(0, 1), _text(percent)),
        "lifetime": either(POSITIVE, *_families(positive=True)),
        "distribution": either(DURATION, *_families(positive=False), keys({"sum": summed}, "sum")),
        "positive_distribution": either(
            ref("lifetime"), keys({"sum": summed | {"contains": POSITIVE_DISTRIBUTION}}, "sum")
        ),
    }

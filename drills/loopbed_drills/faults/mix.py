"""The key `faults`: which faults are drawn, how often, and with what settings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from loopbed_core.entries import entry, items, optional
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models import schemas
from loopbed_core.units import parse_name, parse_number, parse_probability
from loopbed_drills.faults.base import BUILT_IN
from loopbed_drills.keys import WORD, entries_of


class Choice(NamedTuple):
    weight: float
    #: The keys that were written beside its `share`.
    settings: Mapping[str, Any]


class _Share(NamedTuple):
    value: float
    in_percent: bool


def _share(value: object) -> _Share:
    in_percent = "%" in str(value)
    found = parse_probability(value) if in_percent else parse_number(value)
    if not 0 <= found < math.inf:
        raise Invalid(f"expected a share such as 80%, got {quoted(value)}")
    return _Share(found, in_percent)


def _given_share(value: object) -> _Share | None:
    return optional(value, "share", _share, None) if isinstance(value, Mapping) else _share(value)


def _item(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) and value else {parse_name(value): {}}


def parse_faults(value: object) -> dict[str, Choice]:
    """Faults with no share get equal parts of what the others leave of 100%, or the weight 1."""
    if not isinstance(value, Mapping):
        listed = items(value if isinstance(value, list) else [value], _item, 1)
        value = {name: keys for item in listed for name, keys in item.items()}
    shares = {name: entry(value, name, _given_share) for name in value}
    given = [each for each in shares.values() if each]
    in_percent, others = any(each.in_percent for each in given), len(shares) - len(given)
    total = sum(each.value for each in given)
    usual = (1 - total) / others if in_percent and others else 1.0
    if usual < 1e-9:
        raise Invalid("needs a `share`", next(name for name in shares if not shares[name]))
    if not others and (not total or (in_percent and abs(total - 1) > 0.015)):
        raise Invalid(f"the shares add up to {total:.0%}, not 100%")
    keys = {name: each if isinstance(each, Mapping) else {} for name, each in value.items()}
    return {
        name: Choice(
            share.value if share else usual, {k: v for k, v in keys[name].items() if k != "share"}
        )
        for name, share in shares.items()
    }


def json_schema() -> schemas.Schema:
    def choice(settings: schemas.Schema) -> schemas.Schema:
        return schemas.either(WORD, schemas.keys({"share": WORD} | settings))

    own = {name: choice(f.settings.json_schema()["properties"]) for name, f in BUILT_IN.items()}
    mapping = entries_of(choice({})) | {"properties": own}
    listed = {"type": "array", "items": schemas.either(schemas.NAME, mapping)}
    return schemas.either(schemas.NAME, listed, mapping)

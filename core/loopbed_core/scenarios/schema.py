"""The JSON Schema of a scenario, for editors. It leaves out the rules that hold across keys."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pydantic import WithJsonSchema

from loopbed_core import limits, models
from loopbed_core.models import schemas
from loopbed_core.models.schemas import Schema, either
from loopbed_core.scenarios.scenario import VERSION, spec_class

_PARTIAL = "partial_"


def _partial(schema: Any) -> Any:
    """With no key required, for a value that a sweep's dotted keys complete."""
    if isinstance(schema, list):
        return list(map(_partial, schema))
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return (
            schemas.ref(_PARTIAL + name) if name.endswith(("distribution", "lifetime")) else schema
        )
    dropped = ("required", "oneOf", "minProperties")
    return {key: _partial(value) for key, value in schema.items() if key not in dropped}


def _inner(schema: Schema, path: str, named: dict[str, Schema]) -> Iterator[tuple[str, Schema]]:
    """What a dotted key can reach: a pattern for it, and the schema of its values."""
    if "$ref" in schema:
        schema = named[schema["$ref"].rpartition("/")[2]]
    for each in schema.get("anyOf", []):
        yield from _inner(each, path, named)
    own = dict(schema.get("properties", {}))
    if isinstance(other := schema.get("additionalProperties"), dict):
        own["[^.]+"] = other
    for key, value in own.items():
        if key != "file":
            yield rf"{path}\.{key}", value
            yield from _inner(value, rf"{path}\.{key}", named)


def _swept(pattern: str) -> Schema:
    some = {"type": "object", "not": {"propertyNames": {"not": {"pattern": pattern}}}}
    return {"required": ["sweep"], "properties": {"sweep": some}}


def _model(model: str, named: dict[str, Schema]) -> Schema:
    own, rules = {}, list[Schema]()
    reached: dict[str, list[Schema]] = defaultdict(list)
    for key, field in spec_class(model).model_fields.items():
        [schema] = (m.json_schema or {} for m in field.metadata if isinstance(m, WithJsonSchema))
        own[key], inner = _partial(schema), list(_inner(schema, key, named))
        for pattern, value in [(key, schema), *inner]:
            if value not in reached[pattern]:
                reached[pattern].append(value)
        if own[key] != schema:
            rules.append({"if": _swept(rf"^{key}\."), "else": {"properties": {key: schema}}})
        if field.is_required():
            rules.append({"if": _swept(rf"^{key}(\.|$)"), "else": {"required": [key]}})
    lists = {
        f"^{pattern}$": schemas.listed(either(*values), 1, limits.SWEEP_POINTS)
        for pattern, values in reached.items()
    }
    general: dict[str, Schema] = {
        "$schema": {},
        "model": {},
        "title": {"not": {"type": ["object", "array"]}},
        "version": schemas.whole(1, VERSION),
        "sweep": {
            "type": ["object", "null"],
            "patternProperties": lists,
            "additionalProperties": False,
        },
    }
    chosen = {"required": ["model"], "properties": {"model": schemas.word(model)}}
    return {"if": chosen, "then": schemas.keys(general | own) | {"allOf": rules}}


def json_schema() -> Schema:
    named = schemas.definitions()
    distributions = {
        name: each for name, each in named.items() if name.endswith(("distribution", "lifetime"))
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "loopbed scenario",
        "type": "object",
        "required": ["model"],
        "properties": {"model": schemas.word(*models.MODELS)},
        "allOf": [_model(model, named) for model in models.MODELS],
        "$defs": named | {_PARTIAL + name: _partial(each) for name, each in distributions.items()},
    }

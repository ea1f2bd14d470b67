"""The JSON Schema of a scenario."""

from __future__ import annotations

from typing import Any

from loopbed_core import models
from loopbed_core.scenarios.scenario import VERSION, spec_class


def json_schema() -> dict[str, Any]:
    """A JSON Schema for editors. A swept key need not be given, so only `model` is required."""
    variants = []
    for model in models.MODELS:
        keys = spec_class(model).model_json_schema(mode="validation")["properties"]
        general = {
            "model": {"const": model},
            "title": {"type": "string"},
            "version": {"const": VERSION},
            "sweep": {"type": "object", "additionalProperties": {"type": "array", "minItems": 1}},
        }
        for schema in keys.values():
            schema.pop("default", None)
        variants.append({"properties": general | keys, "additionalProperties": False})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "loopbed scenario",
        "type": "object",
        "required": ["model"],
        "oneOf": variants,
    }

"""The base of every mapping in a system file, and the types of value that they share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, WithJsonSchema

from loopbed_core.entries import entry, only_keys
from loopbed_core.errors import Invalid, quoted
from loopbed_core.models import schemas
from loopbed_core.models.schemas import Schema
from loopbed_core.models.spec import parsed, validated
from loopbed_core.units import parse_name, positive_duration
from loopbed_drills.words import Command

T = TypeVar("T")


class Keys(BaseModel):
    """Each field is annotated with the function that parses it, and with its JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    @classmethod
    def names(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def parse(cls, value: object) -> Self:
        return validated(cls, only_keys(value, *cls.names()))

    @classmethod
    def json_schema(cls) -> Schema:
        own, required = {}, []
        for name, field in zip(cls.names(), cls.model_fields.values(), strict=True):
            [marker] = (each for each in field.metadata if isinstance(each, WithJsonSchema))
            own[name] = marker.json_schema or {}
            if field.is_required():
                required.append(name)
        return schemas.keys(own, *required)


def exactly_one(keys: Mapping[str, Any], *choices: str) -> str:
    given = [choice for choice in choices if choice in keys]
    if len(given) != 1:
        raise Invalid(f"needs exactly one of {', '.join(choices)}", *given[1:2])
    return given[0]


def parse_text(value: object) -> str:
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise Invalid(f"expected text, got {quoted(value)}")
    return str(value)


def named(parse: Callable[[Any], T], example: str) -> Callable[[object], dict[str, T]]:
    """A parser for entries whose names the user chooses."""

    def read(value: object) -> dict[str, T]:
        if not isinstance(value, Mapping) or not value:
            raise Invalid(f"expected entries such as {example}; got {quoted(value)}")
        return {parse_name(name): entry(value, name, parse) for name in value}

    return read


def entries_of(schema: Schema) -> Schema:
    return schemas.entries(schema) | {"minProperties": 1}


WORD: Schema = {"type": ["string", "number", "boolean"]}
COMMAND = schemas.either(
    {"type": ["string", "boolean"], "pattern": r"\S"},
    {"type": "array", "items": WORD, "minItems": 1},
)

PositiveDuration = Annotated[float, parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)]
Text = Annotated[str, parsed(parse_text), WithJsonSchema(WORD)]
OptionalText = Annotated[str | None, parsed(parse_text), WithJsonSchema(WORD)]
GivenCommand = Annotated[Command, parsed(Command.parse), WithJsonSchema(COMMAND)]
OptionalCommand = Annotated[Command | None, parsed(Command.parse), WithJsonSchema(COMMAND)]

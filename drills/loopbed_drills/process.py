"""An entry of `processes`: a command, perhaps with variables and a user of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field, WithJsonSchema

from loopbed_core.entries import under
from loopbed_core.errors import Invalid
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_drills.keys import WORD, GivenCommand, Keys, OptionalText
from loopbed_drills.words import Command, Variables, expand


def _variables(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise Invalid("expected names, each with its value, as in {LANG: C}")
    for name, each in value.items():
        if not name or "=" in name or "\0" in f"{name}{each}" or not isinstance(each, str):
            raise Invalid("expected NAME: text", name.partition("=")[0])
    return dict(value)


class Process(Keys):
    command: GivenCommand
    env: Annotated[
        dict[str, str],
        parsed(_variables),
        WithJsonSchema(schemas.entries(WORD)),
    ] = Field(default={})
    user: OptionalText = None

    def variables(self, given: Variables) -> dict[str, str]:
        """Those of a copy, and its own, which its command may use too."""
        own = dict(given)
        for name, value in self.env.items():
            with under("env", name):
                own[name] = expand(value, own)
        return own


def parse_process(value: object) -> Process:
    # A command that holds a colon is read as a mapping too, and has an error of its own.
    if isinstance(value, Mapping) and value.keys() & set(Process.names()):
        return Process.parse(value)
    return Process.model_construct(command=Command.parse(value))

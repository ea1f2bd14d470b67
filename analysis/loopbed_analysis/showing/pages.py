"""Renders the templates. Every value is escaped, so users' text stays text."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import jinja2

from loopbed_analysis.showing import drills, tabular, wording
from loopbed_analysis.showing.summary import summary
from loopbed_core import units

HERE = Path(__file__).parent


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([HERE / "templates", HERE / "static"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        sweep_summary=summary, drills=drills, wording=wording, tabular=tabular, units=units
    )
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)

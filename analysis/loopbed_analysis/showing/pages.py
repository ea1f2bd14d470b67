"""Renders the templates. Every value is escaped, so users' text stays text."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from loopbed_analysis.showing import account, drills, tabular, wording
from loopbed_analysis.showing.summary import summary
from loopbed_core import units
from loopbed_core.drills import most_telling

HERE = Path(__file__).parent


def _prose(text: str) -> Markup:
    """Escaped, with what stands in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([HERE / "templates", HERE / "static"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(told=account, drills=drills, wording=wording, tabular=tabular)
    environment.globals.update(sweep_summary=summary, units=units, most_telling=most_telling)
    environment.filters["prose"] = _prose
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)

"""The keys and measures of the `states` model."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

from pydantic import WithJsonSchema, model_validator

from loopbed_core import limits
from loopbed_core.distributions.built import Sum
from loopbed_core.distributions.plain import Constant, Distribution, exponential
from loopbed_core.distributions.syntax import parse_distribution
from loopbed_core.entries import entry, items, under
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.models import schemas, spec
from loopbed_core.models.diagram import Diagram, Move, bounds, chance_by, is_exponential
from loopbed_core.models.spec import Kind, Measure
from loopbed_core.units import (
    TICKS_PER_SECOND,
    parse_name,
    parse_probability,
    parse_whole,
    positive_duration,
)

T = TypeVar("T")
#: By state.
Shares = dict[str, float]

#: Under such a name a bare duration is the mean of an exponential, as in every model.
_MEAN = re.compile(r"(^|_)mtt[fr]$")
_SEVERAL = re.compile(r"([0-9.]+)\s*[*×]\s*(.+)")
#: Shares may be rounded, as in three times 33.3%.
_ROUNDING = 0.0011
#: The share of a state's races that the clock's ticks may decide.
_SELDOM = 0.001


def _named(value: object, parse: Callable[[Any], T], example: str) -> dict[str, T]:
    if not isinstance(value, Mapping) or not value:
        raise Invalid(f"expected entries such as {example}; got {quoted(value)}")
    for name in value:
        with under(name):
            parse_name(name)
    return {name: entry(value, name, parse) for name in value}


def _event(value: object) -> Distribution:
    found = parse_distribution(value)
    least, most = bounds(found)
    return Constant(least) if least == most else _unwrapped(found)


def _unwrapped(found: Distribution) -> Distribution:
    return _unwrapped(found.parts[0]) if isinstance(found, Sum) and not found.parts[1:] else found


def _events(value: object) -> dict[str, Distribution]:
    written = value if isinstance(value, Mapping) else {}
    for name in (each for each in written if re.search("[.*×]", each)):
        raise Invalid("the name of an event cannot hold a dot or a star", name)
    found = _named(value, _event, "repair: 12 h")
    means = (n for n in found if _MEAN.search(n) and not isinstance(written[n], Mapping))
    return found | {name: exponential(found[name].mean) for name in means if found[name].mean}


def _shares(value: object) -> Shares:
    if not isinstance(value, Mapping):
        return {parse_name(value): 1.0}
    found = _named(value, parse_probability, "spare: 95%")
    # Rounding must not be what a small share is made of.
    least = min(filter(None, found.values()), default=1.0)
    if abs((total := math.fsum(found.values())) - 1) > max(min(_ROUNDING, least / 100), 1e-15):
        raise Invalid(f"the shares add up to {100 * total:.12g}%, not 100%")
    return {name: share / total for name, share in found.items()}


def _moves(value: object) -> dict[str, Shares]:
    return {} if value in (None, "", "~", "null", {}) else _named(value, _shares, "fail: broken")


def _states(value: object) -> dict[str, dict[str, Shares]]:
    if isinstance(value, Mapping) and len(value) > limits.STATES:
        raise Invalid(f"has {len(value):,} states; the limit is {limits.STATES:,}")
    return _named(value, _moves, "working: {fail: broken}")


def _down(value: object) -> list[str]:
    if value in (None, "", []):
        raise Invalid("needs at least one state: those in which the system is down")
    return items(value if isinstance(value, list) else [value], parse_name)


_TARGETS = schemas.either(schemas.NAME, schemas.entries(schemas.PROBABILITY))
_MOVES = schemas.either(schemas.entries(_TARGETS), {"enum": [None, "", "~", "null"]})
_DOWN = schemas.either(schemas.NAME, schemas.listed(schemas.NAME, 1, 10**6))


class StatesSpec(spec.Spec):
    """A diagram of states, in each of which the clocks of its events race."""

    measures = (
        Measure("availability", "1", complement="unavailability", higher=True),
        Measure("unavailability", "1"),
        Measure("failure_rate", "1/s"),
        Measure("mttf", "s", higher=True),
        Measure("unreliability", "1", chance=True),
        Measure("point_unavailability", "1", chance=True),
    )

    events: Annotated[
        dict[str, Distribution],
        spec.parsed(_events),
        WithJsonSchema(schemas.entries(schemas.DISTRIBUTION)),
    ]
    states: Annotated[
        dict[str, dict[str, Shares]], spec.parsed(_states), WithJsonSchema(schemas.entries(_MOVES))
    ]
    down: Annotated[list[str], spec.parsed(_down), WithJsonSchema(_DOWN)]
    mission: Annotated[
        float | None, spec.parsed(positive_duration), WithJsonSchema(schemas.POSITIVE)
    ] = None

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.states)}

    def _index(self, name: str, *path: str | int) -> int:
        if name not in self.states:
            raise Invalid(f"there is no state {quoted(name)}; {hint(name, self.states)}", *path)
        return self._indices[name]

    def _moves_of(self, state: str) -> dict[str, Move]:
        found: dict[str, Move] = {}
        for key, shares in self.states[state].items():
            with under("states", state, key):
                count, event = m.groups() if (m := _SEVERAL.fullmatch(key)) else (1, key)
                if event not in self.events:
                    raise Invalid(f"there is no event {quoted(event)}; {hint(event, self.events)}")
                if event in found:
                    raise Invalid(f"{quoted(event)} is in this state already; give it shares")
                clocks = parse_whole(count, 1, 10**9)
                if clocks > 1 and not is_exponential(self.events[event]):
                    raise Invalid("only an exponential event can have several clocks")
                targets = {
                    self._index(name, *[name] * (len(shares) > 1)): share
                    for name, share in shares.items()
                }
                found[event] = Move(clocks, targets, key)
        return found

    @cached_property
    def diagram(self) -> Diagram:
        moves = list(map(self._moves_of, self.states))
        down = (self._index(name, "down", place) for place, name in enumerate(self.down))
        return Diagram(self.events, list(self.states), moves, frozenset(down))

    @model_validator(mode="after")
    def _check(self) -> Self:
        diagram, names = self.diagram, self.diagram.names
        for state in diagram.unreachable:
            cause = f"cannot be reached from the first state, {quoted(names[0])}"
            raise Invalid(cause, "states", names[state])
        if len(diagram.down) == len(names):
            raise Invalid("holds every state, so the system is never up", "down")
        for state, a, b in diagram.ties():
            cause = f"{quoted(a)} and {quoted(b)} can end at the same instant"
            raise Invalid(f"{cause}; make the one that should win shorter", "states", names[state])
        for state in sorted(diagram.timeless):
            raise Invalid("from here on, no event takes any time", "states", names[state])
        if not self.own_measures:
            cause = "it may never go down, or never come up, so only a `mission` has measures"
            raise Invalid(f"{cause}; add one", "states")
        return self

    @cached_property
    def own_measures(self) -> tuple[Measure, ...]:
        """Those that make sense for its diagram."""
        diagram, starts_up = self.diagram, 0 not in self.diagram.down
        until_down = diagram.until_down
        has = {
            "mttf": starts_up and until_down.live <= until_down.leading_to(diagram.down),
            "unreliability": starts_up and self.mission,
            "point_unavailability": self.mission,
        }
        has_long_run = diagram.recurrent - diagram.down
        return tuple(each for each in self.measures if has.get(each.name, has_long_run))

    @cached_property
    def numbers(self) -> dict[str, tuple[Kind, float]]:
        means = {f"events.{name}": each.mean for name, each in self.events.items()}
        means |= {"mission": self.mission} if self.mission else {}
        return {key: ("duration", mean) for key, mean in means.items()}

    def check_clock(self) -> None:
        for name, each in self.events.items():
            most = max(own[name].clocks if name in own else 1 for own in self.diagram.moves)
            are_too_many = most > 1 and each.mean / most < spec.SHORTEST_ON_CLOCK
            if spec.is_too_short(each) or are_too_many:
                raise spec.too_short(name).under("events")
        at_once = {name: chance_by(e, 0.5 / TICKS_PER_SECOND) for name, e in self.events.items()}
        for state, moves in zip(self.states, self.diagram.moves, strict=True):
            two = sorted(moves, key=at_once.__getitem__)[-2:]
            if len(two) == 2 and at_once[two[0]] * at_once[two[1]] > _SELDOM:
                cause = " and ".join(map(quoted, two)) + " too often end in the same microsecond"
                raise Invalid(f"{cause}; `loopbed predict` takes it", "states", state)


SPEC = StatesSpec

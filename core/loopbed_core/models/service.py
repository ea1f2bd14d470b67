"""The keys and measures of the `service` model."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, Self, TypeVar

from pydantic import WithJsonSchema, model_validator

from loopbed_core import limits
from loopbed_core.distributions.plain import Constant, Distribution
from loopbed_core.distributions.syntax import parse_distribution
from loopbed_core.entries import entry, items, only_keys, optional
from loopbed_core.errors import Invalid, hint, quoted
from loopbed_core.models import schemas, spec
from loopbed_core.models.spec import Kind, Measure
from loopbed_core.units import (
    UNITS,
    as_word,
    parse_choice,
    parse_duration,
    parse_flag,
    parse_name,
    parse_probability,
    parse_whole,
    positive_duration,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Unit:
    """What fails and is repaired: each member of a tier, or a shared cause."""

    name: str
    #: A tier's members, or those that a cause takes.
    members: tuple[str, ...]
    mttf: float
    repair: Distribution
    drill: bool

    @property
    def down(self) -> float:
        return self.repair.mean / (self.mttf + self.repair.mean)

    @property
    def up(self) -> float:
        return 1 / (1 + self.repair.mean / self.mttf)


@dataclass(frozen=True)
class Deploys:
    """Restarts of a whole tier that are made on purpose."""

    every: float
    #: The time for which requests go unserved in one round.
    costs: Distribution
    #: Whether that is `unknown`. It then stands at 0 s.
    unknown: bool = False

    @property
    def downtime(self) -> float:
        return self.costs.mean / self.every

    @property
    def outage_rate(self) -> float:
        return 1 / self.every if self.costs.mean else 0.0


@dataclass(frozen=True)
class Tier(Unit):
    need: int
    failover: Distribution
    coverage: float
    #: Whether all running members share the load; otherwise one leader serves.
    shares_load: bool
    #: The seconds' worth of writes that one drill may lose, if that is given; it may be infinite.
    data_loss: float | None = None
    #: The other promises on data, where they are given. What is `any` or `unknown` is infinite.
    duplicates: str | None = None
    staleness: float | None = None
    two_leaders: float | None = None
    deploys: Deploys | None = None
    #: Whether it has a spare, and `failover: unknown`. Its `failover` then stands at 0 s.
    unknown: bool = False

    @property
    def spares(self) -> int:
        return len(self.members) - self.need

    @property
    def two_leaders_allowed(self) -> float:
        """A Redis primary that is started again takes 10 s to be demoted, and is sound."""
        return max(30.0, self.failover.mean) if self.two_leaders is None else self.two_leaders

    @property
    def share(self) -> float:
        """Of the requests: what a member that serves takes."""
        return 1 / len(self.members) if self.shares_load else 1.0


@dataclass(frozen=True)
class Objective:
    availability: float
    per: float


def _names(value: object) -> tuple[str, ...]:
    names = items(value, parse_name, 1, limits.MEMBERS)
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Invalid(f"{quoted(name)} is listed twice", index)
    return tuple(names)


def _members(tier: str, value: object) -> tuple[str, ...]:
    if isinstance(value, list):
        return _names(value)
    if isinstance(value, str) and not value.strip().isdigit():
        raise Invalid(f"expected a count, or a list of names such as [a, b]; got {quoted(value)}")
    count = parse_whole(value, 1, limits.MEMBERS)
    return (tier,) if count == 1 else tuple(f"{tier}{n + 1}" for n in range(count))


def _mttf(value: object) -> float:
    if isinstance(value, Mapping):
        raise Invalid("expected a duration: the time to failure is exponential, with this mean")
    return spec.mean_or_never(value)


def _distribution_if_known(value: object) -> Distribution | None:
    return None if as_word(value) == "unknown" else parse_distribution(value)


def _limit(word: str) -> Callable[[object], float]:
    """Parses a duration, or this word for none."""
    return lambda value: math.inf if as_word(value) == word else parse_duration(value)


def _deploys(value: object) -> Deploys:
    keys = only_keys(value, *_DEPLOY_KEYS)
    every = entry(keys, "every", positive_duration)
    costs: Distribution | None = optional(keys, "costs", _distribution_if_known, Constant(0.0))
    if costs and costs.mean >= every:
        raise Invalid("must be less than `every`, or the service would never be up", "costs")
    return Deploys(every, costs or Constant(0.0), unknown=costs is None)


def _unit(name: str, members: tuple[str, ...], keys: Mapping[str, Any]) -> Unit:
    mttf, repair = entry(keys, "mttf", _mttf), entry(keys, "repair", parse_distribution)
    return Unit(name, members, mttf, repair, optional(keys, "drill", parse_flag, True))


@lru_cache(maxsize=2 * limits.MEMBERS)
def _tier(name: str, text: str) -> Tier:
    """Cached, since a sweep or a sensitivity changes one tier of many."""
    keys = only_keys(json.loads(text), *_TIER_KEYS)
    members: tuple[str, ...] = optional(
        keys, "members", lambda value: _members(name, value), (name,)
    )
    need = optional(keys, "need", lambda value: parse_whole(value, 1, limits.MEMBERS), 1)
    if need > len(members):
        raise Invalid(f"is {need}, but the tier has only {len(members)}", "need")
    failover: Distribution | None = optional(
        keys, "failover", _distribution_if_known, Constant(0.0)
    )
    unit, unknown = _unit(name, members, keys), failover is None and len(members) > need
    if unknown and not unit.drill:
        raise Invalid("can be unknown only in a tier that is drilled; give a time", "failover")
    deploys: Deploys | None = optional(keys, "deploys", _deploys, None)
    if deploys and deploys.unknown and not unit.drill:
        raise Invalid(
            "can be unknown only in a tier that is drilled; give a time", "deploys", "costs"
        )
    serving = optional(keys, "serving", lambda value: parse_choice(value, ("one", "all")), "one")
    return Tier(
        **vars(unit),
        need=need,
        failover=failover or Constant(0.0),
        unknown=unknown,
        coverage=optional(keys, "coverage", parse_probability, 1.0),
        shares_load=serving == "all",
        data_loss=optional(keys, "data_loss", _limit("any"), None),
        duplicates=optional(keys, "duplicates", lambda v: parse_choice(v, ("none", "any")), None),
        staleness=optional(keys, "staleness", _limit("unknown"), None),
        two_leaders=optional(keys, "two_leaders", _limit("any"), None),
        deploys=deploys,
    )


def _cause(name: str, value: object) -> Unit:
    keys = only_keys(value, *_CAUSE_KEYS)
    return _unit(name, entry(keys, "takes", _names), keys)


def _named(value: object, parse: Callable[[str, Any], T], most: int) -> tuple[T, ...]:
    if not isinstance(value, Mapping):
        raise Invalid(f"expected names, each with its keys; got {quoted(value)}")
    if len(value) > most:
        raise Invalid(f"has {len(value)} entries; the limit is {most}")

    def one(name: str, keys: object) -> T:
        if "." in name:
            raise Invalid("a name here cannot hold a dot, which separates the parts of a key")
        return parse(parse_name(name), keys)

    return tuple(entry(value, name, partial(one, name)) for name in value)


def _tiers(value: object) -> tuple[Tier, ...]:
    if not value:
        raise Invalid("needs at least one tier, such as db: {mttf: 180 d, repair: 4 h}")
    return _named(value, lambda name, keys: _tier(name, json.dumps(keys)), limits.MEMBERS)


def _causes(value: object) -> tuple[Unit, ...]:
    return () if value is None else _named(value, _cause, limits.SHARED_CAUSES)


def _objective(value: object) -> Objective:
    keys = only_keys(value, "availability", "per")
    if not 0 < (availability := entry(keys, "availability", parse_probability)) < 1:
        raise Invalid("must be above 0% and under 100%", "availability")
    return Objective(availability, optional(keys, "per", positive_duration, 30 * UNITS["d"]))


def _each(schema: schemas.Schema, most: int) -> schemas.Schema:
    names = schemas.without(schemas.NAME, {"pattern": r"\."})
    return {
        "type": "object",
        "propertyNames": names,
        "additionalProperties": schema,
        "maxProperties": most,
    }


_NAMES = schemas.listed(schemas.NAME, 1, limits.MEMBERS, unique=True)
_COUNT = schemas.whole(1, limits.MEMBERS)
_UNIT_KEYS = {"mttf": schemas.OR_NEVER, "repair": schemas.DISTRIBUTION, "drill": schemas.FLAG}
_CAUSE_KEYS = {"takes": _NAMES} | _UNIT_KEYS
_IF_KNOWN = schemas.either(schemas.DISTRIBUTION, schemas.word("unknown"))
_DEPLOY_KEYS = {"every": schemas.POSITIVE, "costs": _IF_KNOWN}
_TIER_KEYS = _UNIT_KEYS | {
    "members": schemas.either(_COUNT, _NAMES),
    "need": _COUNT,
    "failover": _IF_KNOWN,
    "coverage": schemas.PROBABILITY,
    "serving": schemas.word("one", "all"),
    "data_loss": schemas.either(schemas.DURATION, schemas.word("any")),
    "duplicates": schemas.word("none", "any"),
    "staleness": schemas.either(schemas.DURATION, schemas.word("unknown")),
    "two_leaders": schemas.either(schemas.DURATION, schemas.word("any")),
    "deploys": schemas.keys(_DEPLOY_KEYS, "every"),
}
_TIERS = _each(schemas.keys(_TIER_KEYS, "mttf", "repair"), limits.MEMBERS) | {"minProperties": 1}
_CAUSES = _each(schemas.keys(_CAUSE_KEYS, "takes", "mttf", "repair"), limits.SHARED_CAUSES)
_SHARED = schemas.either(_CAUSES, {"type": "null"})
_SHARE = schemas.without(schemas.PROBABILITY, schemas.NIL, schemas.CERTAIN)
_SLO = schemas.keys({"availability": _SHARE, "per": schemas.POSITIVE}, "availability")


class ServiceSpec(spec.Spec):
    """Tiers of members that back each other up, all of which a service needs."""

    measures = (
        Measure("availability", "1", complement="unavailability", higher=True),
        Measure("unavailability", "1"),
        Measure("proven_unavailability", "1", "predicted"),
        Measure("failure_rate", "1/s"),
        Measure("mttf", "s", higher=True, label="mean up time"),
        Measure("failover.", "s"),
        Measure("deploy.", "s"),
        Measure("data_loss.", "s", "predicted"),
        Measure("staleness.", "s", "predicted"),
        Measure("two_leaders.", "s", "predicted"),
        Measure("slo_miss", "1", "predicted"),
        *(
            Measure(f"downtime_{cause}.", "1", "shown")
            for cause in ("failover", "uncovered", "short", "shared", "deploy")
        ),
    )

    tiers: Annotated[tuple[Tier, ...], spec.parsed(_tiers), WithJsonSchema(_TIERS)]
    shared: Annotated[tuple[Unit, ...], spec.parsed(_causes), WithJsonSchema(_SHARED)] = ()
    slo: Annotated[Objective | None, spec.parsed(_objective), WithJsonSchema(_SLO)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        owners: dict[str, str] = {}
        for tier in self.tiers:
            for member in tier.members:
                if owners.setdefault(member, tier.name) != tier.name:
                    cause = f"the member {quoted(member)} is also in {quoted(owners[member])}"
                    raise Invalid(cause, "tiers", tier.name)
        if len(owners) > limits.MEMBERS:
            raise Invalid(f"has {len(owners)} members; the limit is {limits.MEMBERS}", "tiers")
        for shared in self.shared:
            if shared.name in owners:
                raise Invalid("a member has this name too", "shared", shared.name)
            for index, member in enumerate(shared.members):
                if member not in owners:
                    cause = f"unknown member {quoted(member)}; {hint(member, owners)}"
                    raise Invalid(cause, "shared", shared.name, "takes", index)
        return self

    @cached_property
    def tier_of(self) -> dict[str, Tier]:
        """By member."""
        return {member: tier for tier in self.tiers for member in tier.members}

    @property
    def unknown_keys(self) -> list[str]:
        keys = [f"tiers.{tier.name}.failover" for tier in self.tiers if tier.unknown]
        deployed = (tier for tier in self.tiers if tier.deploys and tier.deploys.unknown)
        return keys + [f"tiers.{tier.name}.deploys.costs" for tier in deployed]

    def changed(self, *units: Unit) -> ServiceSpec:
        """With these tiers or shared causes in place of those of their names."""
        new = {(type(unit), unit.name): unit for unit in units}
        tiers, shared = (
            tuple(new.get((type(unit), unit.name), unit) for unit in section)
            for section in (self.tiers, self.shared)
        )
        return self.model_construct(tiers=tiers, shared=shared, slo=self.slo)

    def survives(self, lost: tuple[str, ...]) -> bool:
        """Whether every tier keeps its quorum without these members."""
        tiers = [self.tier_of[member].name for member in lost]
        return all(tiers.count(self.tier_of[m].name) <= self.tier_of[m].spares for m in lost)

    @property
    def own_measures(self) -> tuple[Measure, ...]:
        spared = [tier for tier in self.tiers if tier.spares]
        deployed = [tier for tier in self.tiers if tier.deploys]
        each: Mapping[str, Any] = {
            "deploy.": deployed,
            "downtime_deploy.": deployed,
            "failover.": spared,
            "downtime_failover.": spared,
            "downtime_uncovered.": [tier for tier in spared if tier.coverage < 1],
            "downtime_short.": self.tiers,
            "downtime_shared.": self.shared,
        }
        absent = ["proven_unavailability", "data_loss.", "staleness.", "two_leaders."]
        if self.slo is None:
            absent.append("slo_miss")
        return tuple(
            replace(measure, name=measure.name + suffix)
            for measure in self.measures
            for suffix in ([u.name for u in each[measure.name]] if measure.name in each else [""])
            if measure.name not in absent
        )

    @cached_property
    def numbers(self) -> dict[str, tuple[Kind, float]]:
        found: dict[str, tuple[Kind, float]] = {}
        for section, units in ("tiers", self.tiers), ("shared", self.shared):
            for unit in units:
                key = f"{section}.{unit.name}"
                found[f"{key}.mttf"] = "duration", unit.mttf
                found[f"{key}.repair"] = "duration", unit.repair.mean
                if isinstance(unit, Tier) and len(unit.members) > 1:
                    found[f"{key}.members"] = "whole", len(unit.members)
                    found[f"{key}.need"] = "whole", unit.need
                    found[f"{key}.failover"] = "duration", unit.failover.mean
                    found[f"{key}.coverage"] = "probability", unit.coverage
                if isinstance(unit, Tier) and unit.deploys:
                    found[f"{key}.deploys.every"] = "duration", unit.deploys.every
                    found[f"{key}.deploys.costs"] = "duration", unit.deploys.costs.mean
        return found


SPEC = ServiceSpec

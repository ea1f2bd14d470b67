"""The text of the two files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from loopbed_core.errors import printable
from loopbed_core.units import listed
from loopbed_drills.config.drafting import manifests, probe, project, tiers
from loopbed_drills.config.drafting.probe import Guess
from loopbed_drills.config.drafting.tiers import Group, Services
from loopbed_drills.systems.compose import isolation, mounts
from loopbed_drills.systems.compose.ports import close
from loopbed_drills.systems.kubernetes import isolation as namespacing
from loopbed_drills.systems.variables import STAND_IN
from loopbed_drills.words import variable_for

_NO_PROBE = (
    "give system.yaml a `probe`: no port is published by a single service, such as a proxy, "
    "that would go on answering when a member is lost"
)
_NO_SPARE = (
    "no service is scaled or numbered, so there is no failover to measure; scale one, "
    "or list those that stand in for each other as the `members` of one tier in the scenario"
)


@dataclass(frozen=True)
class Draft:
    scenario: str
    system: str
    #: What was guessed, in brief.
    guesses: list[str]
    #: What the drills will not try.
    left_out: list[str]
    #: What the user must see to before a run.
    edits: list[str]
    #: What a drilled copy would share with its user, and what it could not have beside theirs.
    shared: list[str]
    clashes: list[str]


def _yaml(value: str | list[str]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    is_plain = re.fullmatch(r"[a-z][\w.-]*", value, re.A | re.I) and yaml.safe_load(value) == value
    return value if is_plain else json.dumps(value, ensure_ascii=False)


def _is_drilled(group: Group, is_front: bool) -> bool:
    return group.has_spares or is_front or group.is_database


def _tier(group: Group, is_front: bool) -> Iterator[str]:
    yield f"  {_yaml(group.name)}:"
    if group.has_spares:
        why = "the replicas of one service" if len(group.services) == 1 else "one image, numbered"
        yield f"    members: {_yaml(group.members)}  # a guess: {why}"
        yield f"    need: {group.need}  # a guess: so many members can serve alone"
        if group.is_led:
            yield "    serving: one  # a guess: one member leads; write `all` if all take requests"
        else:
            yield "    serving: all  # a guess: all take requests; write `one` if one leads"
        yield "    failover: unknown  # the drills measure it, and end with a promise to write here"
    elif group.members != [group.name]:
        yield f"    members: {_yaml(group.members)}"
    if not _is_drilled(group, is_front):
        yield "    drill: false  # it has no spare; a guess is that requests need it"
    yield "    mttf: 30 d  # a guess: how long a member runs until it fails"
    yield "    repair: 5 min  # a guess: how long until it serves again"


def _scenario(title: str, groups: Sequence[Group], front: Group | None, left: list[str]) -> str:
    lines = ["# What the service promises. A request needs every tier."]
    lines += [f"title: {_yaml(title)}", "model: service", "tiers:"]
    lines += [line for group in groups for line in _tier(group, group is front)]
    if left:
        lines.append(f"# A guess from what depends on what: no request needs {listed(left)}.")
    return "\n".join([*lines, "# slo: {availability: 99.9%}", ""])


def _probe(guess: Guess | None) -> Iterator[str]:
    if not guess:
        yield "# One request, as your clients make it. For a proxy that publishes a port, it is:"
        yield "# ports: [proxy]"
        yield '# probe: {http: "http://127.0.0.1:$PORT_PROXY/"}'
        return
    yield f"probe:  # a guess, from port {guess.ports[0].container} of {guess.front.name}"
    yield f"  {guess.kind}: {_yaml(guess.asks)}"
    if guess.kind == "http":
        yield "  # It must need every tier, and give a status of 2xx. Change the path, or add:"
        yield "  # headers: {Host: shop.example}"
        yield "  # expect: {status: 200, body: Welcome}"


def _paths(files: Sequence[Path]) -> str:
    return _yaml([re.sub(r"\$(?=[{\w])", "$$", os.path.relpath(path)) for path in files])


def _system(start: Sequence[str], ports: list[str], guess: Guess | None) -> str:
    lines = ["# How to start the service and probe it. Drills run copies of their own.", *start]
    if ports:
        lines.append(f"ports: {_yaml(ports)}  # each copy publishes these on free loopback ports")
    lines += _probe(guess)
    lines.append("faults: [kill, pause]  # there are also isolate, partition and cut")
    lines.append("settle: 5 s  # a guess: a member that has come back takes requests this soon")
    return "\n".join([*lines, ""])


def _in_use(services: Services, groups: list[Group], guess: Guess | None) -> list[Group]:
    """`depends_on` is believed if it leads from the front to a spare or a database."""
    if not guess:
        return groups
    needed = tiers.needed_by(services, guess.front.services)
    found = [each for each in groups if needed.intersection(each.services)]
    found = found if any(each.has_spares or each.is_database for each in found) else groups
    return sorted(found, key=lambda each: (each is not guess.front, not each.has_spares))


def _in_brief(groups: Sequence[Group], guess: Guess | None) -> Iterator[str]:
    for each in groups:
        if each.has_spares:
            yield f"{listed(each.members)} stand in for each other"
    if guess:
        yield f"clients ask port {guess.ports[0].container} of {guess.front.name}, by {guess.kind}"
    for each in (each for each in groups if each.is_database and not each.has_spares):
        yield f"{each.name} is a database that requests need, so it must come back from each fault"


def _left_out(used: Sequence[Group], unused: list[str], guess: Guess | None) -> Iterator[str]:
    front = guess.front if guess else None
    if unused:
        yield f"{listed(unused)}, which no request seems to need"
    if spared := [each.name for each in used if not _is_drilled(each, each is front)]:
        yield f"faults in {listed(spared)}: with no spare, take out `drill: false` to try them"
    if guess and guess.kind in ("http", "tcp"):
        yield "lost writes: to count them, have the probe store its $NUMBER, and give it a `read`"
    if led := [each.name for each in used if each.has_spares and each.is_led]:
        yield f"who leads {listed(led)}: a `leader` command would save drills"
    yield "network faults: add isolate, partition or cut to `faults`"


def _for_kubernetes(paths: Sequence[Path]) -> Draft:
    read = manifests.read(paths)
    groups = list(tiers.groups(services := manifests.as_services(read)))
    guess = manifests.guess(read, services, groups)
    used = _in_use(services, groups, guess)
    left = [each.name for each in groups if each not in used]
    start = ["kubernetes:", f"  manifests: {_paths(paths)}"]
    start.append(
        '  context: ""  # of a cluster for tests; `kubectl config get-contexts` lists them'
    )
    start.append("  # image: busybox:1.37  # for loopbed's own pods")
    edits = ["name the `context` of a cluster for tests in system.yaml"]
    edits.append(guess.edit if guess else "give system.yaml a `probe`: no Service leads to a pod")
    edits += [] if any(each.has_spares or each.is_database for each in used) else [_NO_SPARE]
    return Draft(
        _scenario(printable(Path.cwd().name), used, guess.front if guess else None, left),
        _system(start, guess.names if guess else [], guess),
        list(_in_brief(used, guess)),
        list(_left_out(used, left, guess)),
        list(filter(None, edits)),
        namespacing.shared(read),
        [],
    )


def draft(given: Sequence[Path]) -> Draft:
    """For the present folder. Where that has both, it takes the Compose project."""
    is_project = any(map(project.default_files, given or [Path()]))
    if not is_project and (paths := manifests.found_among(given)):
        return _for_kubernetes(paths)
    files = project.compose_files(given)
    config, own = project.read(files)
    folder = files[0].absolute().parent
    services = tiers.lasting(config["services"]) or config["services"]
    groups = list(tiers.groups(services))
    guess = probe.guess(config, services, groups, own)
    used = _in_use(services, groups, guess)
    left = [each.name for each in groups if each not in used]
    jobs = [name for name in config["services"] if name not in services]

    ports = {name: name.removeprefix("PORT_").lower() for name in own if name != "DIR"}
    ports |= {variable_for("PORT", name): name for name in (guess.names if guess else [])}
    edits = [guess.edit if guess else _NO_PROBE]
    edits += [] if any(each.has_spares or each.is_database for each in used) else [_NO_SPARE]
    if guess:
        close(config["services"], keep=lambda port: False)
    isolation.isolate(config, STAND_IN)
    bound = mounts.plan(config["services"], Path(own["DIR"]))
    return Draft(
        _scenario(printable(folder.resolve().name), used, guess.front if guess else None, left),
        _system([f"compose: {_paths(files)}"], list(ports.values()), guess),
        list(_in_brief(used, guess)),
        list(_left_out(used, [*left, *jobs], guess)),
        list(filter(None, edits)),
        [*isolation.the_users(config, own), *bound.shared],
        list(isolation.clashes(config, own)),
    )

"""The options of a run, checked once for the command line and for Python."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopbed_analysis.store.layout import ADAPTIVE_OPTIONS
from loopbed_broker.local import KINDS
from loopbed_core import limits, models
from loopbed_core.errors import InputError, Invalid, option, quoted
from loopbed_core.scenarios.scenario import Scenario
from loopbed_core.system.children import split_command
from loopbed_core.units import (
    parse_bounded,
    parse_choice,
    parse_probability,
    parse_whole,
    positive_duration,
)
from loopbed_core.wire.mqtt import Address
from loopbed_core.wire.protocol import Topics
from loopbed_node.hosting.loading import check_machine, load_machine

BACK_ENDS = ("local", "sim", "docker", "external")
_FOR_DRILLS = ("system", "copies", "rarest", "yes", "dry_run")
#: The options that only some back ends take.
_ONLY_ON = {
    "broker": ("local", "docker", "external"),
    "group": ("local", "docker", "external"),
    "node_command": ("local",),
    "workers": ("sim",),
    "scheduler": ("sim",),
    "machine": ("local", "sim"),
}


def parse_share(value: object) -> float:
    if not 0 < (share := parse_probability(value)) < 1:
        raise Invalid(f"must be above 0% and under 100%, got {quoted(value)}")
    return share


def _rarest(value: object) -> float:
    if (share := parse_share(value)) < 0.0001:
        raise Invalid(f"must be at least 0.01%, which takes 30,000 drills; got {quoted(value)}")
    return share


def _seed(value: object) -> int:
    if not hasattr(value, "__index__") or not 0 <= value.__index__() < 2**63:
        raise Invalid(f"expected a whole number from 0 to 2^63 - 1, got {quoted(value)}")
    return int(value.__index__())


def _budget(value: object) -> float:
    """From Python it may be a number of seconds."""
    return positive_duration(f"{value} s" if isinstance(value, int | float) else value)


def _command(text: str) -> tuple[int, list[str]]:
    """`N=COMMAND`, split into words as a shell would, though no shell runs it."""
    number, _, command = text.partition("=")
    try:
        words = split_command(command)
    except ValueError as error:
        raise Invalid(f"{quoted(text)}: {error}") from None
    if not words:
        raise Invalid(f"expected N=COMMAND, got {quoted(text)}")
    return parse_whole(number, 1, limits.NODES), words


def _reader(given: dict[str, Any]) -> Callable[..., Any]:
    def read(name: str, parse: Callable[[Any], Any], default: Any = None) -> Any:
        value = given.get(name, default)
        return None if value is None else option(name, value, parse)

    return read


def _common(read: Callable[..., Any]) -> dict[str, Any]:
    return {
        "seed": read("seed", _seed, secrets.randbelow(10**9)),
        "tolerance": read("tolerance", parse_share, 0.05),
        "budget": read("budget", _budget, "10 min"),
        "cycles": read("cycles", lambda value: parse_whole(value, 1, 10**12)),
    }


def _path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise Invalid(f"expected the path of a system file, got {quoted(value)}")
    return Path(value)


@dataclass(frozen=True)
class DrillOptions:
    system: Path
    copies: int
    seed: int
    tolerance: float
    budget: float
    cycles: int | None
    rarest: float
    #: Of `copies`, `budget` and `rarest`, those that the user gave, since a default binds less.
    given: list[str]
    #: Of the system file, once that has been read.
    digest: str | None = None
    #: For `loopbed repeat`: the number that the drill has in its own run.
    drill: int | None = None

    @classmethod
    def checked(cls, scenario: Scenario, **given: Any) -> DrillOptions:
        unset = {"on": "local", "sampling": "auto", "clock": "virtual"}
        given = {name: value for name, value in given.items() if value is not None}
        if "system" not in given:
            raise InputError(
                f"the model {scenario.model!r} is run by drills on a real system: name its file "
                "with --system FILE, or use `loopbed predict` for the prediction alone"
            )
        if scenario.points[0].params:
            keys = ", ".join(scenario.points[0].params)
            raise InputError(
                f"drills test one design, and this scenario sweeps {keys}: "
                "pick a value with --set KEY=VALUE, or use `loopbed predict` for the sweep"
            )
        taken = (*cls.__dataclass_fields__, *_FOR_DRILLS, "one_sided")
        for name, value in given.items():
            if name not in taken and value not in ((), [], unset.get(name)):
                raise InputError(f"--{name.replace('_', '-')} is for emulated nodes, not drills")
        read = _reader(given)
        copies = read("copies", lambda value: parse_whole(value, 1, limits.COPIES), 1)
        return cls(
            system=read("system", _path),
            copies=copies,
            rarest=read("rarest", _rarest, 0.1),
            given=[name for name in ADAPTIVE_OPTIONS if name in given],
            **_common(read),
        )

    def recorded(self) -> dict[str, Any]:
        values = vars(self) | {"system": str(self.system.absolute()), "seed": None}
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class Options:
    on: str
    broker: str
    group: str | None
    seed: int
    precision: float
    tolerance: float
    one_sided: bool
    budget: float
    cycles: int | None
    sampling: str
    machine: type | None
    machine_name: str | None
    clock: str
    speed: float | None
    node_command: list[str] | None
    workers: int | None
    scheduler: str | None

    @property
    def commands(self) -> dict[int, list[str]]:
        return dict(map(_command, self.node_command or []))

    @classmethod
    def checked(cls, scenario: Scenario, **given: Any) -> Options:
        """From the keyword arguments of `loopbed.run`, where None means the default."""
        if scenario.model not in models.emulated():
            raise InputError(f"the model {scenario.model!r} has no nodes to run; use `predict`")
        given = {name: value for name, value in given.items() if value is not None}
        if not given.get("node_command"):
            given.pop("node_command", None)
        for name in _FOR_DRILLS:
            if given.get(name, False) is not False:
                flag = f"--{name.replace('_', '-')}"
                raise InputError(f"{flag} is for drills, which need `model: service`")
        read = _reader(given)
        on = read("on", lambda value: parse_choice(value, BACK_ENDS), "local")
        for name, places in _ONLY_ON.items():
            if name in given and on not in places:
                where = " or ".join(f"--on {place}" for place in places)
                raise InputError(f"--{name.replace('_', '-')} is for {where}, not --on {on}")
        broker = given.get("broker", "mosquitto" if on == "docker" else "embedded")
        if on == "docker" and broker != "mosquitto":
            raise InputError("--on docker starts Mosquitto in a container; leave out --broker")
        if broker not in KINDS:
            if "://" not in broker:
                choices = "embedded, mosquitto or mqtt[s]://HOST:PORT"
                raise InputError(f"--broker: expected {choices}, got {quoted(broker)}")
            Address.parse(broker)
        elif on == "external":
            raise InputError("--on external needs the nodes' broker: --broker mqtt://HOST:PORT")
        group = given.get("group", "default" if on == "external" else None)
        if group is not None:
            Topics(group)
        machine, machine_name = _machine(given.get("machine"), scenario.model, on)
        clock = read("clock", lambda value: parse_choice(value, ("virtual", "real")), "virtual")
        if clock == "real" and on == "sim":
            raise InputError("--clock real needs nodes with timers of their own; use --on local")
        if clock == "real" and any(point.spec.real_speed is None for point in scenario.points):
            raise InputError(
                f"--clock real: the model {scenario.model!r} runs on the virtual clock only"
            )
        if clock == "virtual" and "speed" in given:
            raise InputError("--speed is for --clock real")
        numbers = [
            option("node_command", text, _command)[0] for text in given.get("node_command", [])
        ]
        most = max(point.spec.node_count for point in scenario.points)
        for number in numbers:
            if number > most or numbers.count(number) > 1:
                cause = f"there are only {most} nodes" if number > most else "it is given twice"
                raise InputError(f"--node-command: node {number}: {cause}")
        if "workers" in given and "scheduler" in given:
            raise InputError(
                "--workers is for local cores, and --scheduler for a cluster; give one"
            )
        scenario.check_clock()
        return cls(
            on=on,
            broker=broker,
            group=group,
            **_common(read),
            precision=read("precision", parse_share, 0.02),
            one_sided=bool(given.get("one_sided")),
            sampling=read("sampling", lambda value: parse_choice(value, ("auto", "plain")), "auto"),
            machine=machine,
            machine_name=machine_name,
            clock=clock,
            speed=read("speed", lambda value: parse_bounded(value, 1e-6, 1e15)),
            node_command=read("node_command", list),
            workers=read("workers", lambda value: parse_whole(value, 1, 1024)),
            scheduler=read("scheduler", str),
        )

    def recorded(self) -> dict[str, Any]:
        """As the result holds them: what `checked` needs to give the same run again."""
        values = vars(self) | {"machine": self.machine_name}
        return {
            name: value
            for name, value in values.items()
            if value is not None
            and value is not False
            and name not in ("seed", "machine_name")
            and self.on in _ONLY_ON.get(name, BACK_ENDS)
        }


def _machine(machine: str | type | None, model: str, on: str) -> tuple[type | None, str | None]:
    if machine is None:
        return None, None
    found = load_machine(machine) if isinstance(machine, str) else machine
    check_machine(found, [model])
    if isinstance(machine, str):
        return found, machine
    if on == "local" and (found.__module__ == "__main__" or "." in found.__qualname__):
        cause = "node processes cannot import it; put it at the top of a module, or use on='sim'"
        raise InputError(f"--machine: {found.__name__}: {cause}")
    return found, f"{found.__module__}:{found.__qualname__}"

"""A system file, checked against its scenario: what is to be drilled, and in how many copies."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from loopbed_core.errors import InputError
from loopbed_core.models.service import ServiceSpec, Tier
from loopbed_core.system.tasks import run_interruptibly
from loopbed_core.units import format_duration
from loopbed_drills.config import checks
from loopbed_drills.config.blueprints import blueprint
from loopbed_drills.faults.abilities import Filters
from loopbed_drills.settings import Settings
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems import kinds, tables
from loopbed_drills.systems.base import System
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.systems.variables import stand_ins

#: The default patience, and what it is at least where no failover is promised.
_PATIENCE, _FOR_UNKNOWN = 30, 120


def victims(file: SystemFile, spec: ServiceSpec) -> list[str]:
    """The members that will be broken."""
    blackout = kinds.blackout_faults(file)
    tiers = [
        tier for tier in spec.tiers if tier.drill and (tier.spares or tier.deploys or blackout)
    ]
    if not tiers:
        why = "no tier has" if blackout else "no tier has both a spare and"
        raise InputError(f"there is nothing to drill: {why} `drill: true`")
    return [member for tier in tiers for member in tier.members]


def _threat(file: SystemFile, spec: ServiceSpec) -> str:
    broken = ", ".join(file.parts(*victims(file, spec)))
    faults = " or ".join(kinds.fault_shares(file))
    whole = ", and by each of those a whole tier together" if file.blackout else ""
    if any(tier.drill and tier.deploys for tier in spec.tiers):
        faults += " or a deploy"
    return f"drills would break {broken}, again and again, by {faults}{whole}"


def _rehearsal(file: SystemFile, spec: ServiceSpec, steps: Sequence[str]) -> Iterator[str]:
    variables = {name: name.join(("${", "}")) for name in file.probe.numbered(stand_ins(file), 1)}
    members = victims(file, spec)
    names = file.parts(*members) if file.already_runs else members
    yield _threat(file, spec)
    yield from steps
    variables |= file.host_variables if file.network else {}
    for each in checks.commands_of(file):
        path = each.path[1:] if each.path[0] in ("commands", "processes") else each.path
        name = " ".join(map(str, path))
        for member in names if each.per_member else [""]:
            words = each.command.words(each.variables(file, variables, member))
            yield f"{name} {member}".strip() + f": {file.secrets.hide(shlex.join(words))}"
    for kind, _, asked in (line.partition(": ") for line in file.probe.describe(variables)):
        yield f"probe {kind}: {file.secrets.hide(asked)}"
    every, timeout = format_duration(file.probe.every), format_duration(file.probe.timeout)
    ledger = "are" if file.probe.keeps_ledger else "are not"
    yield f"a probe leaves every {every} and fails after {timeout}; lost writes {ledger} counted"


def _load_probe(file: SystemFile) -> None:
    async def load() -> None:
        with file.at("probe"):
            await file.probe.try_loading(file.folder)

    run_interruptibly(load)


def _default_patience(spec: ServiceSpec) -> float:
    promises = [tier.failover.mean for tier in spec.tiers if tier.drill and tier.spares]
    promises += [tier.deploys.costs.mean for tier in spec.tiers if tier.drill and tier.deploys]
    return max(_FOR_UNKNOWN if spec.unknown_keys else _PATIENCE, 10 * max(promises, default=0))


class Target:
    def __init__(self, file: SystemFile, spec: ServiceSpec, copies: int | None) -> None:
        """With no number of `copies`, they are added as the machine allows."""
        self.file, self.spec = file, spec
        self.patience = file.patience or _default_patience(spec)
        self.blueprint = blueprint(file, spec, victims(file, spec))
        #: Where the drills may not be what the user means.
        self.warnings = list(self.blueprint.warnings)
        #: What a copy shares with its user, in words.
        self.shared = list(self.blueprint.shared)
        #: Those of all copies so far.
        self.journals: list[UndoJournal] = []
        #: The run's faults; and those of them that are no mere default.
        self.faults = list(kinds.fault_shares(file))
        self.asked_for = [name for name in self.faults if name in file.faults]
        reason = next(iter([*self.shared, *self.blueprint.clashes]), checks.why_one_copy(file))
        _load_probe(file)
        most = copies or self.blueprint.most_copies
        self.most_copies = 1 if reason or file.already_runs else most
        self.grows = copies is None and self.most_copies > 1
        lowered = self.most_copies < most and not file.already_runs
        self.why_one_copy = reason if lowered else ""
        self.notes = [f"only one copy ran, since {reason}"] if lowered else []
        if file.deploy and not any(tier.drill and tier.deploys for tier in spec.tiers):
            self.warnings.append("`deploy` is never run, since no drilled tier has `deploys`")

    def rehearsal(self) -> list[str]:
        """What a run would do. A copy's variables stay as written."""
        shared = [f"not copied: {each}" for each in self.shared]
        return [*_rehearsal(self.file, self.spec, self.blueprint.steps), *shared]

    def _faults_of(self, tier: Tier) -> dict[str, float]:
        """A tier with no spare is down under any fault, which only a blackout allows."""
        file, known = self.file, self.file.known_faults
        if not (tier.drill and (tier.spares or kinds.blackout_faults(file))):
            return {}
        shares = kinds.fault_shares(file)
        if tier.spares:
            return shares
        is_client = set(file.parts(*tier.members)) <= set(file.parts(*file.clients))
        unfit = [name for name in shares if known[name].needs is Filters and is_client]
        unfit += [name for name in shares if known[name].needs_peer and len(tier.members) == 1]
        fit = {name: share for name, share in shares.items() if name not in unfit}
        return fit or dict.fromkeys(kinds.blackout_faults(file), 1.0)

    def settings(self, tolerance: float, rarest: float) -> Settings:
        file, known = self.file, self.file.known_faults
        tiers = [tier for tier in self.spec.tiers if tier.drill]
        mends_itself = kinds.SYSTEMS[file.kind].mends_itself
        return Settings(
            faults={tier.name: self._faults_of(tier) for tier in tiers},
            blackouts=kinds.blackout_faults(file),
            every=file.probe.every,
            timeout=file.probe.timeout,
            settle=file.settle,
            patience=self.patience,
            background=file.background,
            tolerance=tolerance,
            rarest=rarest,
            led=[tier.name for tier in tiers if tier.spares and file.leader_of(tier.name)],
            partial_faults=[name for name, each in known.items() if not each.takes_away],
            crashes=[name for name, each in known.items() if each.crashes],
            fleeting=[name for name, each in known.items() if mends_itself or not each.lasts],
            unchecked=file.unchecked_faults,
            instant=[name for name, each in known.items() if each.is_instant],
            left_out={
                name: kinds.why_unable(file, each) or "it is not among the `faults`"
                for name, each in known.items()
                if each.only_for_data and file.probe.keeps_ledger and name not in self.faults
            },
            verifies=bool(file.verify),
            reads=file.probe.keeps_ledger,
            counts_duplicates=file.probe.counts_duplicates,
            is_copy=not file.already_runs,
            vouched=file.blackout is False,
        )

    @property
    def warning(self) -> str:
        """What the user must agree to first; nothing if all that is broken is our own."""
        threat = _threat(self.file, self.spec)
        if self.file.already_runs:
            return f"on a system that is already running, {threat}"
        if not self.shared:
            return ""
        listed = "".join(f"\n  - {each}" for each in self.shared)
        return f"a copy cannot have its own of these, so it would use yours:{listed}\n{threat}"

    def copy(self, logs: Path | None) -> System:
        copy = self.blueprint.make(self.file, logs, self.patience, self.journals)
        copy.agreed, faults = self.shared, [*self.faults, *kinds.blackout_faults(self.file)]
        copy.needed = {name: self.file.known_faults[name].needs for name in faults}
        return copy

    def release(self) -> str:
        """Once all copies are closed. Returns what may be left of the probe's data."""
        due = tables.due(self.journals)
        while self.journals:
            self.journals.pop().release()
        if not due:
            return ""
        return f"cannot remove the probe's data ({due[0].failure}), so {due[0].entries.due}"

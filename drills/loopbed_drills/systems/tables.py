"""Removes the tables or keys that probes have written to, and strikes them from their journals."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_drills.probes.answers import Unserved, why_failed
from loopbed_drills.probes.base import Client
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.words import Variables

#: The seconds that one try gets, unless less time is left; and what it gets even then.
_ONE_TRY, _LEAST = 5.0, 2.0


def due(journals: Sequence[UndoJournal]) -> list[UndoJournal]:
    return [each for each in journals if each.entries.table and not each.is_probed]


def address(file: SystemFile, variables: Variables) -> str:
    """A digest of what the probe asks, without its password."""
    with file.at("probe"):
        asked = " ".join(file.probe.describe(variables))
    return hashlib.sha256(Secrets(found_in(asked)).hide(asked).encode()).hexdigest()[:16]


async def _remove(client: Client, journal: UndoJournal) -> None:
    if not (table := journal.entries.table):  # another copy was quicker
        return
    if not (client.remove and re.fullmatch(r"loopbed_\w+", table, re.ASCII)):
        raise Unserved("the system file's probe did not make it")
    await client.remove(table)
    journal.entries.table = ""
    journal.save()


async def remove(
    opening: AbstractAsyncContextManager[Client],
    journals: Sequence[UndoJournal],
    secrets: Secrets,
    time_left: Callable[[], float],
) -> None:
    """It is tried for a while, since a member may only just have been mended."""
    async with contextlib.AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_ONE_TRY):
                client = await stack.enter_async_context(opening)
        except (TimeoutError, Invalid, InfrastructureError):
            for each in due(journals):
                each.failure = "the probe did not start"
            return
        while left := due(journals):
            try:
                async with asyncio.timeout(max(min(time_left(), _ONE_TRY), _LEAST)):
                    await _remove(client, left[-1])
            except Exception as error:
                for each in left:
                    each.failure = why_failed(error, secrets.hide)
                if time_left() <= 0:
                    return
                await asyncio.sleep(0.2)

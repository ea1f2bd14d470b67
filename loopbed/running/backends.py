"""Starts the back end that the options ask for, and ends all that it started."""

from __future__ import annotations

import gc
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from loopbed.options import Options
from loopbed_core.wire.mqtt import Address
from loopbed_orchestrator.brokered.exchange import Exchange
from loopbed_orchestrator.brokered.networked import Networked
from loopbed_orchestrator.brokered.realtime import Watch
from loopbed_orchestrator.campaign.experiment import Backend, Experiment
from loopbed_orchestrator.hosts.fleet import Fleet, LocalFleet


def _fleet(options: Options, tell: Callable[[str], None]) -> Fleet:
    group = options.group or f"loopbed-{secrets.token_hex(4)}"
    if options.on == "external":
        return Fleet(Address.parse(options.broker), group)
    if options.on == "docker":
        from loopbed_orchestrator.hosts.containers import DockerFleet

        return DockerFleet(group, tell)
    return LocalFleet(options.broker, group, options.machine_name, options.commands)


def _simulator(options: Options) -> AbstractAsyncContextManager[Backend]:
    if options.scheduler:
        from loopbed_orchestrator.simulated.dask import dask_cluster

        return dask_cluster(options.scheduler, options.machine)
    from loopbed_orchestrator.simulated.workers import local_workers

    return local_workers(options.workers, options.machine)


@asynccontextmanager
async def open_backend(
    options: Options, largest: Experiment, tell: Callable[[str], None], watch: Watch
) -> AsyncIterator[Backend]:
    if options.on == "sim":
        async with _simulator(options) as backend:
            yield backend
        return
    fleet = _fleet(options, tell)
    async with Exchange(fleet, options.group is not None, tell).serving(largest) as exchange:
        tell(f"{largest.nodes} nodes on {fleet.address.url}, topics {fleet.group}/#")
        thresholds = gc.get_threshold()
        gc.set_threshold(700_000, 20, 20)  # reports are many small objects that live long
        try:
            yield Networked(exchange, options.clock == "real", watch)
        finally:
            gc.set_threshold(*thresholds)

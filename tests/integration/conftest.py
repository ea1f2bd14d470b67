"""A real broker and real node services in the test's own event loop, with a wiretap."""

import asyncio
import contextlib

import pytest

from loopbed_broker.embedded import start
from loopbed_core.system.tasks import cancel
from loopbed_core.wire import protocol
from loopbed_core.wire.mqtt import Address
from loopbed_node.serving.service import NodeService
from loopbed_orchestrator.brokered.exchange import Exchange
from loopbed_orchestrator.brokered.networked import Networked
from loopbed_orchestrator.campaign.experiment import Job, experiment_for
from loopbed_orchestrator.hosts.fleet import Fleet
from support import free_port

GROUP = "bed"


class Bed:
    def __init__(self):
        self.address = Address("127.0.0.1", free_port(), user="ann", password="sesame")
        self.services = [NodeService(node, self.address, GROUP, None) for node in (1, 2, 3, 4)]

    @contextlib.asynccontextmanager
    async def broker(self):
        broker = await start(self.address.port)
        try:
            yield
        finally:
            await broker.shutdown()

    async def play(self, spec):
        """Runs a script. Gives its tally, and each hop that passed as (topic's end, message)."""
        experiment = experiment_for("loop", spec, {"acceptance": 1})
        exchange = Exchange(Fleet(self.address, GROUP), False, print)
        async with self.address.client() as tap, exchange.serving(experiment):
            await tap.subscribe([(f"{GROUP}/link/#", 0), (f"{GROUP}/node/1", 0)])
            outcome = await Networked(exchange, False, print).run(Job(experiment, 1, 0, 0, 1, {}))
            hops = {}
            async for each in tap.messages:
                packet = protocol.decode(each.payload)
                if isinstance(packet, protocol.Close):
                    break
                for _, at, message in getattr(packet, "messages", ()):
                    hops[at, each.topic.value.removeprefix(f"{GROUP}/link/"), message] = None
        return outcome.tally, [(link, message) for _, link, message in hops]


@pytest.fixture
async def bed(monkeypatch):
    made = Bed()
    for name, value in made.address.environment.items():
        monkeypatch.setenv(name, value)
    tasks = [asyncio.create_task(service.serve(patience=30)) for service in made.services]
    yield made
    assert not any(task.done() for task in tasks)
    await cancel(tasks)

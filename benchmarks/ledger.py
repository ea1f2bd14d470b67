"""Reading back an hour of writes from real stores, against the shortest drill there can be."""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path

import yaml

from loopbed_drills.system_file import read_system
from loopbed_drills.systems.processes import Processes

HOUR = 72_000
#: A drill takes three times `settle` at the least.
SHORTEST_DRILL = 6.0
POSTGRES = (
    "sh -c 'cd $DIR; PATH=$PATH:$(ls -d /usr/lib/postgresql/*/bin | tail -n 1); initdb -U me data"
    " && exec postgres -D data -F -h 127.0.0.1 -p $PORT_A -k $DIR'"
)
ETCD = (
    "etcd --data-dir $DIR --listen-peer-urls http://127.0.0.1:$PORT_B"
    " --listen-client-urls http://127.0.0.1:$PORT_A --advertise-client-urls http://127.0.0.1:$PORT_A"
)
STORES = {
    "redis": ("redis-server --bind 127.0.0.1 --port $PORT_A --dir $DIR", "redis://{}"),
    "etcd": (ETCD, "http://{}"),
    "postgres": ({"command": POSTGRES, "user": "postgres"}, "postgresql://me@{}/postgres"),
}


async def _time_a_read(system: Processes) -> float:
    async with system.file.probe.client(system.variables, system.file.folder) as client:

        async def write(numbers: range) -> None:
            for number in numbers:
                await client.send(number)

        await asyncio.gather(*(write(range(first, HOUR, 4)) for first in range(4)))
        await client.read()  # as the drill before this one did
        began = time.perf_counter()
        assert len(list(await client.read())) == HOUR
        return time.perf_counter() - began


@contextlib.contextmanager
def running(
    process: object, needed: Collection[type] = (), probe: object = None, listens: bool = True
) -> Iterator[Processes]:
    keys = {"processes": {"a": process}, "ports": ["a", "b"]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "system.yaml")
        path.write_text(yaml.dump(keys | {"probe": probe or {"tcp": "127.0.0.1:$PORT_A"}}))
        with contextlib.closing(Processes(read_system(path), None, 30, [])) as system:
            system.needed = {each.__name__: each for each in needed}
            system.open()
            deadline = time.monotonic() + 30
            while listens and "PORT_A" not in system.listening() and time.monotonic() < deadline:
                time.sleep(0.1)
            time.sleep(2 * listens)
            yield system


def read_time(store: str) -> float:
    process, url = STORES[store]
    with running(process, probe={store: url.format("127.0.0.1:$PORT_A")}) as system:
        return asyncio.run(_time_a_read(system))

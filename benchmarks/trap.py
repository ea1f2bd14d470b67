"""What the trap for disk faults costs: PostgreSQL's commits, and the memory of its undo log."""

import contextlib
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from ledger import running

from loopbed_drills.faults.abilities import HoldsSyncs, PowerCuts

_POSTGRES = "sh -c 'cd $DIR; {0}/initdb -U me data && exec {0}/postgres -D data -p $PORT_A -k $DIR'"
#: Fills a file and syncs it. Then it writes over that, so that there are old bytes to keep.
_WRITER = """
import os, sys
file = os.open(os.environ["DIR"] + "/data", os.O_WRONLY | os.O_CREAT)
for block in range(int(sys.argv[1]) * 16):
    os.pwrite(file, bytes(65536), block % 256 * 65536)
    if block == 255:
        os.fsync(file)
"""


@contextlib.contextmanager
def _pgbench(needed: list[type]) -> Iterator[list[object]]:
    *_, programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    with running({"command": _POSTGRES.format(programs), "user": "postgres"}, needed) as system:
        words = [programs / "pgbench", "-h", "127.0.0.1", "-p", system.ports["PORT_A"], "-U", "me"]
        subprocess.run([*words, "-i", "-s4", "postgres"], check=True, capture_output=True)
        yield [*words, "-c4", "-T3", "postgres"]


def commit_ratios() -> tuple[float, float, float]:
    """With writes trapped, and with syncs alone; then the plain rate. The three take turns."""

    def rate(words: list[object]) -> float:
        done = subprocess.run(words, check=True, capture_output=True)
        return float(re.search(rb"tps = ([\d.]+)", done.stdout)[1])

    with _pgbench([]) as plain, _pgbench([PowerCuts]) as writes, _pgbench([HoldsSyncs]) as syncs:
        rounds = [(rate(writes), rate(plain), rate(syncs)) for _ in range(9)]
    figures = [(writes / plain, syncs / plain, plain) for writes, plain, syncs in rounds]
    return tuple(map(statistics.median, zip(*figures, strict=True)))


def peak_megabytes(written: int) -> float:
    """Of the trap's process, while a member writes so many megabytes."""
    with running(["python", "-c", _WRITER, str(written)], [PowerCuts], listens=False) as system:
        supervisor, peak = psutil.Process(system.disk.process.pid), 0
        while not system.ended():
            peak = max(peak, supervisor.memory_info().rss)
            time.sleep(0.01)
        assert system.ended()["a"][0] == 0
        return peak / 1e6

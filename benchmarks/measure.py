"""Runs a command, and measures its time and memory."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import psutil

LOOPBED = [sys.executable, "-m", "loopbed"]


@dataclass
class Usage:
    output: str
    seconds: float
    #: The peak resident size of the largest process, sampled twenty times a second.
    megabytes: float


def measure(*command: object, memory: bool = False, env: dict[str, str] | None = None) -> Usage:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        began, peak = time.perf_counter(), 0
        words = list(map(str, command))
        process = subprocess.Popen(
            words, cwd=folder, env=env, stdout=output, stderr=subprocess.DEVNULL
        )
        while memory and process.poll() is None:
            with contextlib.suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, *(member.memory_info().rss for member in family))
            time.sleep(0.05)
        if process.wait() not in (0, 3):
            raise SystemExit(f"failed: {' '.join(words)}")
        seconds = time.perf_counter() - began
        output.seek(0)
        return Usage(output.read(), seconds, peak / 1e6)

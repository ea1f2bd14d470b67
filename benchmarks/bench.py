"""`make bench`: loopbed beside the SimPy baseline, as ratios within one run.

Name some of the groups to run only those: speed, scale, start, watch, fit, reading, checking, disk,
states.
`--against COMMIT` compares the speed with that commit's instead.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import urllib.error
import urllib.request
from pathlib import Path

import checking
import diagrams
import fit_scale
import ledger
import trap
from measure import LOOPBED, measure

SECONDS = 30
STATED = ["loop-networks", "--set=topology=two-way", "--set=delay=5min"]
RAREST = ["loop-tables", "--set=topology=two-way", "--set=delay=5min"]
RUN = [*LOOPBED, "run", "--seed=1", "--json", "--no-report"]


def show(what: str, ratio: float, target: str, detail: str) -> None:
    print(f"{what:<52}{ratio:>9.2f}x   target {target:<8} {detail}", flush=True)


def rate(*arguments: object, seconds: int = SECONDS) -> float:
    output = measure(*RUN, *arguments, "--cycles=1e12", f"--budget={seconds}s").output
    return float(json.loads(output)["timing"]["cycles_per_s"])


def baseline(hours: float) -> float:
    script = Path(__file__).with_name("simpy_loop.py").resolve()
    return float(
        json.loads(measure(sys.executable, script, f"--hours={hours}").output)["cycles_per_s"]
    )


def speed() -> None:
    hours = baseline(2e6) * SECONDS / 2 * 57  # one of four nodes ends a cycle every 57 h
    plain = [*STATED, "--sampling=plain"]
    # The baseline runs before and after, since a shared machine's speed drifts.
    before, one, after = baseline(hours), rate(*plain, "--on=sim", "--workers=1"), baseline(hours)
    simpy = (before + after) / 2
    show(
        "sim, one worker, against SimPy", one / simpy, "3", f"{one:,.0f} and {simpy:,.0f} cycles/s"
    )
    two = rate(*plain, "--on=sim", "--workers=2")
    show("two workers against one", two / one, "1.7", f"{two:,.0f} cycles/s")
    broker = rate(*plain)
    show("through the broker, against SimPy", broker / simpy, "0.4", f"{broker:,.0f} cycles/s")
    took = measure(*RUN, *RAREST, "--on=sim", "--precision=1%").seconds
    show("time to ±1% on the rarest cell, faster by", 110e6 / simpy / took, "1000", f"{took:.1f} s")


def scale() -> None:
    sim = [*STATED, "--on=sim", "--sampling=plain"]
    small, large = (measure(*RUN, *sim, f"--cycles={n}", memory=True).megabytes for n in (1e6, 1e7))
    show("memory at 10 million cycles against 1 million", large / small, "1", f"{large:.0f} MB")
    # On a single loop a cycle has a failure, n hops until the answer, a repair and a release.
    single = [*sim, "--workers=1", "--set=topology=single", "--set=delay=1s", "--set=acceptance=1"]
    few, many = (rate(*single, f"--set=nodes={n}", seconds=10) * (n + 3) for n in (4, 256))
    show(
        "cost of an event at 256 nodes against 4", few / many, "2 or less", f"{many:,.0f} events/s"
    )


def start() -> None:
    def took(*command: object) -> float:
        return statistics.median(measure(*command).seconds for _ in range(5))

    for arguments, module, target in (
        (["--help"], "asyncio", 5),
        (["predict", "loop-tables"], "scipy.stats", 3),
    ):
        ours, theirs = took(*LOOPBED, *arguments), took(sys.executable, "-c", f"import {module}")
        show(
            f"{' '.join(arguments)} against import {module}",
            ours / theirs,
            f"under {target}",
            f"{ours:.2f} s",
        )


def watch() -> None:
    def read(address: str, done: threading.Event) -> None:
        while not done.wait(1):  # as often as the page does
            with contextlib.suppress(urllib.error.HTTPError):  # before the run has a folder
                urllib.request.urlopen(address, timeout=30).read()

    def run(runs: str, site: str, name: str, watched: bool) -> tuple[float, object]:
        done = threading.Event()
        if watched:
            threading.Thread(target=read, args=(f"{site}runs/{name}/feed", done)).start()
        result = json.loads(measure(*RUN, *STATED, "--cycles=70000", f"--out={runs}/{name}").output)
        done.set()
        return result["timing"]["cycles_per_s"], result["points"]

    with tempfile.TemporaryDirectory() as runs:
        command = [*LOOPBED, "serve", runs, "--port=0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            assert server.stdout
            site = server.stdout.readline().split()[-1]
            order = [False, True, True, False] * 2
            rates, points = zip(
                *(run(runs, site, str(n), w) for n, w in enumerate(order)), strict=True
            )
            server.terminate()
    watched = sum(rate for rate, w in zip(rates, order, strict=True) if w)
    same = "same points" if all(each == points[0] for each in points) else "POINTS DIFFER"
    show("speed while the live feed is read", watched / (sum(rates) - watched), "0.9", same)


def against(commit: str) -> None:
    """The two take turns, and the median of the pairs is shown, since a machine's speed drifts."""
    packages = "core", "node", "broker", "orchestrator", "analysis", "drills", "."
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], stdout=subprocess.PIPE)
        if archive.returncode:
            raise SystemExit(f"--against: there is no commit {commit}")
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        then = {**os.environ, "PYTHONPATH": os.pathsep.join(f"{folder}/{p}" for p in packages)}
        for what, target, more in (
            ("through the broker", "1", ["--cycles=135000"]),
            ("sim, one worker,", "1", ["--cycles=400000", "--on=sim", "--workers=1"]),
        ):
            command = [*RUN, *STATED, "--sampling=plain", *more]
            pairs = [
                [
                    json.loads(measure(*command, env=env).output)["timing"]["cycles_per_s"]
                    for env in (None, then)
                ]
                for _ in range(9)
            ]
            ratios = sorted(now / before for now, before in pairs)
            now, before = map(statistics.median, zip(*pairs, strict=True))
            detail = f"{ratios[0]:.2f} to {ratios[-1]:.2f}; {now:,.0f} and {before:,.0f} cycles/s"
            show(f"{what} against {commit}", statistics.median(ratios), target, detail)


def reading() -> None:
    for store in ledger.STORES:
        took = ledger.read_time(store)
        what = f"an hour's writes read from {store}, against a drill"
        show(what, took / ledger.SHORTEST_DRILL, "0.2", f"{took:.2f} s")


def check_histories() -> None:
    def check(writes: int, reads_per_write: float) -> tuple[int, float, float]:
        with tempfile.TemporaryDirectory() as folder:
            records = checking.write(path := Path(folder, "history.jsonl"), writes, reads_per_write)
            usage = measure(sys.executable, checking.__file__, path, memory=True)
        verdict, seconds = usage.output.split()
        assert verdict == "agrees"
        return records, float(seconds), usage.megabytes

    few, many, reads = check(66_000, 0.5), check(660_000, 0.5), check(66_000, 15)
    detail = f"{many[0]:,} records in {many[1]:.1f} s"
    show("checking a history of ten times the length", many[1] / few[1], "11", detail)
    detail = f"{reads[2]:.0f} MB for {reads[0]:,} records"
    show("its memory with thirty times the reads", reads[2] / few[2], "1.05", detail)


def disk() -> None:
    writes, syncs, plain = trap.commit_ratios()
    show(
        "PostgreSQL's commits with writes trapped", writes, "0.7", f"against {plain:,.0f} a second"
    )
    show("with syncs alone", syncs, "0.9", "")
    little, much = trap.peak_megabytes(100), trap.peak_megabytes(1000)
    show("the trap's memory at 1 GB unsynced against 100 MB", much / little, "1", f"{much:.0f} MB")


def states() -> None:
    for what, scenario, allowed in (
        ("1,000 states, all exponential", diagrams.tangled(1000), 5),
        ("the same with a mission", diagrams.tangled(1000) | {"mission": "30 d"}, 5),
        ("50 states under one lognormal clock, with a mission", diagrams.workshop(50), 10),
    ):
        took = diagrams.seconds(scenario)
        show(what, took / allowed, "1 or less", f"{took:.1f} s of the {allowed} s allowed")


if __name__ == "__main__":
    groups = {"speed": speed, "scale": scale, "start": start, "watch": watch, "fit": fit_scale.main}
    groups |= {"reading": reading, "checking": check_histories, "disk": disk, "states": states}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*")
    parser.add_argument("--against", metavar="COMMIT")
    given = parser.parse_args()
    if unknown := set(given.groups) - groups.keys():
        parser.error(f"there is no group {unknown.pop()}")
    for name in given.groups or ([] if given.against else groups):
        groups[name]()
    if given.against:
        against(given.against)

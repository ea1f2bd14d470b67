"""Power cuts, stuck disks and quick restarts, from YAML alone and on real stores."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import loopbed
from drilling import BRIEF, files, service, toy_system
from loopbed_core.errors import InputError
from loopbed_drills.config.checks import check
from loopbed_drills.system_file import read_system
from loopbed_drills.systems import processes
from loopbed_drills.systems.kinds import fault_shares
from networks import need_namespaces, ordinary_user
from stores import STORE, etcd, postgres, redis, sqlite
from support import RUN, alive, cli, family, run_json, started, wait_for

drills, verify = pytest.mark.drills, pytest.mark.verify

#: Each with what a power cut does to it.
TABLE = {
    "redis always": (redis, ["always"], "nothing"),
    "redis everysec": (redis, ["everysec"], "lost writes"),
    "postgres": (postgres, ["fsync=on"], "nothing"),
    "postgres open_datasync": (postgres, ["wal_sync_method=open_datasync"], "nothing"),
    "postgres fsync=off": (postgres, ["fsync=off"], "harm"),
    "etcd": (etcd, [], "nothing"),
}
IN_CI = [("redis everysec", False, True), ("postgres", True, False), ("etcd", False, False)]


def singles(point, fault):
    return [d for d in point["drills"] if (d["kind"], d["fault"]) == ("single", fault)]


@pytest.mark.parametrize(
    ("store", "as_is", "private"),
    [
        pytest.param(*case, marks=drills if case in IN_CI else verify)
        for case in ((s, a, p) for s in TABLE for a in (True, False) for p in (False, True))
    ],
)
def test_a_power_cut_harms_only_the_stores_that_do_not_sync(store, as_is, private, monkeypatch):
    """`as_is` is as the user who runs the tests, who is root in CI."""
    make, settings, outcome = TABLE[store]
    if private:
        need_namespaces()
    system = make(*settings, private) | {"faults": ["kill", "power-cut"], "patience": "10 s"}
    own = contextlib.nullcontext(([sys.executable], Path.cwd()))
    with own if as_is else ordinary_user() as (python, folder):
        monkeypatch.chdir(folder)
        arguments = [*files(STORE, system), "--rarest=40%", "--copies=2", "--json", "--no-report"]
        done = subprocess.run([*python, "-m", "loopbed", "run", *arguments], capture_output=True)
    assert done.returncode == (0 if outcome == "nothing" else 1), done.stderr + done.stdout
    [point] = json.loads(done.stdout)["points"]
    print(store, as_is, private, point["findings"][0]["message"])
    kills, cuts = singles(point, "kill"), singles(point, "power-cut")
    assert {each["lost"] for each in kills} == {0}
    if outcome == "nothing":
        assert {each["lost"] for each in cuts} == {0}
        assert any("by kill and power-cut" in each["message"] for each in point["findings"])
    elif outcome == "lost writes":
        assert 0 < max(each["lost"] for each in cuts) <= 25
    else:
        assert any(each.get("problem") or each.get("lost") for each in cuts)


@verify
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (postgres, ["fsync=on"]),
        (etcd, []),
        (sqlite, ["DELETE", "FULL"]),
        (sqlite, ["WAL", "FULL"]),
        (redis, ["always"]),
    ],
)
def test_a_sound_store_goes_through_100_power_cuts(make, settings):
    system = make(*settings) | {"faults": ["power-cut"]}
    [point] = run_json(*files(STORE, system), "--rarest=2.96%", "--copies=8", timeout=900)["points"]
    cuts = singles(point, "power-cut")
    print(make.__name__, settings, len(cuts), sum(each["acknowledged"] for each in cuts))
    assert (len(cuts) >= 100, {each["lost"] for each in cuts}) == (True, {0})


@drills
def test_a_store_that_never_syncs_differs_by_default_and_the_cut_can_be_repeated():
    arguments = files(STORE, sqlite("MEMORY", "OFF"))
    [point] = run_json(*arguments, "--copies=3", "--out=run", code=1)["points"]
    harmed = [d for d in point["drills"] if d.get("lost") or d.get("problem")]
    assert {each["fault"] for each in harmed} == {"power-cut"}
    files(STORE, sqlite("MEMORY", "OFF") | {"faults": ["kill"]})
    number = point["drills"].index(harmed[0]) + 1
    assert cli("repeat", "run", number, "--system=system.yaml").returncode == 1


@drills
def test_a_power_cut_that_reaches_no_write_is_left_out_or_is_an_error():
    system = sqlite("WAL", "FULL") | {"patience": "2 s"}
    system["processes"]["db"] = {"command": system["processes"]["db"], "env": {"DIR": os.getcwd()}}
    done = cli("run", *files(STORE, system), BRIEF, "--copies=1", "--no-report")
    assert (done.returncode, "power-cut 1" in done.stdout) == (0, False)
    assert "power-cut in web, since db writes to" in " ".join(done.stdout.split())
    done = cli("run", *files(STORE, system | {"faults": ["power-cut"]}), "--copies=1")
    assert (done.returncode, "which is not beneath $DIR" in done.stderr) == (4, True)


@drills
def test_a_cause_that_takes_the_whole_tier_is_drilled_for_its_data():
    system = redis("no") | {"faults": ["power-cut"]}
    scenario = STORE | {"shared": {"rack": {"takes": ["db"], "mttf": "1 y", "repair": "1 h"}}}
    scenario["tiers"] = {"web": STORE["tiers"]["web"] | {"data_loss": "any"}}
    [point] = run_json(*files(scenario, system), BRIEF, "--copies=3")["points"]
    assert [bool(d["lost"]) for d in point["drills"] if d["kind"] == "shared"] == [True] * 3
    assert point["account"]["losses"][-1]["lost"] == "rack, recovery"


@drills
def test_a_quick_restart_is_over_at_once():
    [point] = run_json(*files(STORE, redis("always") | {"faults": ["quick-restart"]}), BRIEF)[
        "points"
    ]
    assert [each["fault"] for each in point["drills"] if each["kind"] == "blackout"] == ["kill"]
    [drill] = singles(point, "quick-restart")
    assert (drill["lost"], drill["outage"] + drill["return_outage"] < 0.8) == (0, True)


@drills
def test_after_sigkill_no_member_waits_for_the_disk_and_clean_removes_shared_memory():
    def stuck():
        with contextlib.suppress(psutil.Error):
            return [each for each in family(run) if each.cmdline()[:1] and waits(each)]

    def waits(process):
        return "INSERT" in process.cmdline()[0] and process.status() == psutil.STATUS_DISK_SLEEP

    system = postgres("fsync=on") | {"faults": ["stuck-disk"]}
    with started([*RUN, *files(STORE, system), "--copies=1"]) as run:
        maps = Path(f"/proc/{wait_for(stuck)[0].pid}/maps").read_text().splitlines()
        members = family(run)
        run.kill()
    wait_for(lambda: not alive(members), 10)
    [segment] = (line.split()[4] for line in maps if "/SYSV" in line)
    mapped = {Path(line.split()[5]) for line in maps if "/dev/shm/" in line}
    assert cli("clean").returncode == 0
    assert (bool(mapped), [each for each in mapped if each.exists()]) == (True, [])
    assert segment not in Path("/proc/sysvipc/shm").read_text().split()[1::16]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"compose": "compose.yaml", "faults": ["power-cut"]}, "only `processes` can"),
        (
            {"commands": {"x": {"break": "true", "mend": "true"}}, "faults": ["quick-restart"]},
            "own",
        ),
    ],
)
def test_a_kind_of_system_that_cannot_make_the_fault_refuses_it(keys, cause):
    done = cli("run", *files(STORE, keys | {"probe": {"tcp": "127.0.0.1:1"}}), "--dry-run")
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_a_system_that_already_runs_is_restarted_by_its_own_kill():
    kill = {"break": "echo end $MEMBER", "mend": "echo start $MEMBER"}
    keys = {"commands": {"kill": kill}, "faults": ["quick-restart"], "probe": {"tcp": "[::1]:1"}}
    done = cli("run", *files(service(), keys), "--dry-run")
    assert "by quick-restart" in done.stdout
    assert "kill mend b: echo start b" in done.stdout


def test_a_kernel_with_no_trap_refuses_the_fault_and_drops_the_default(monkeypatch):
    monkeypatch.setattr(processes, "why_no_trap", lambda: "it needs Linux")
    files(STORE, sqlite("WAL", "FULL"))
    assert list(fault_shares(read_system(Path("system.yaml")))) == ["kill", "pause"]
    files(STORE, toy_system(["db"], faults=["slow-disk"]))
    with pytest.raises(InputError, match="this machine cannot make 'slow-disk': it needs Linux"):
        check(read_system(Path("system.yaml")), loopbed.load(STORE).points[0].spec)

"""The ledger of acknowledged writes, on a toy store and on real ones."""

import json
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from drilling import BRIEF, TOY, files, service, toy_system
from support import RUN, cli, free_port, listening, need, run_json, started, wait_for

pytestmark = pytest.mark.drills

STORE = TOY.with_name("toy_store.py")
PROBE = {"python": f"{STORE}:write", "read": {"python": f"{STORE}:read"}, "every": "100 ms"}


def toy_store(flaw, monkeypatch, code=0, patience="4 s", **keys):
    monkeypatch.setenv("FLAW", flaw)
    system = toy_system(probe=PROBE | {"timeout": "3 s"}, patience=patience, settle="600 ms")
    arguments = files(service(failover="0.3 s", **keys), system)
    return run_json(*arguments, "--copies=3", "--cycles=2", "--junit=j.xml", code=code)


def test_each_forgotten_write_is_counted_once(monkeypatch):
    [point] = toy_store("forgets", monkeypatch, 3, data_loss="any")["points"]
    lost = [each["lost"] for each in point["drills"]]
    assert (set(lost) <= {3, 6}, point["measures"]["data_loss.web"]["verdict"]) == (True, None)
    assert f"{sum(lost)} of " in ElementTree.parse("j.xml").find(".//system-out").text


def test_a_loss_beyond_the_promise_is_a_violation(monkeypatch):
    [violation] = toy_store("forgets", monkeypatch, 1, data_loss="200 ms")["violations"]
    assert (violation["rule"], "by kill lost" in violation["message"]) == ("data_loss", True)


@pytest.mark.parametrize("flaw", ["lags", "applies_failed"])
def test_late_reads_and_writes_that_failed_lose_nothing(flaw, monkeypatch):
    [point] = toy_store(flaw, monkeypatch, 3)["points"]
    assert [(each["lost"], each["acknowledged"] > 0) for each in point["drills"]] == [(0, True)] * 3
    assert point["measures"]["data_loss.web"]["measured"] == 0


@pytest.mark.parametrize(
    ("flaw", "keys", "rule"),
    [
        ("unreplicated", {}, "data_loss"),
        ("twice", {}, "duplicates"),
        ("lags", {"staleness": "1 s"}, "staleness"),
    ],
)
def test_each_promise_on_data_is_held_to(flaw, keys, rule, monkeypatch):
    assert [each["rule"] for each in toy_store(flaw, monkeypatch, 1, **keys)["violations"]] == [
        rule
    ]


def test_reads_that_never_catch_up_are_a_violation(monkeypatch):
    violation, *_ = toy_store("stalls", monkeypatch, 1, patience="2 s")["violations"]
    assert "no read showed a new write" in violation["message"]


def test_a_read_that_gives_other_numbers_is_a_mistake_and_no_finding():
    system = toy_system(patience="1 s")
    system["probe"]["read"] = {"command": "echo 1000000 1000001"}
    done = cli("run", *files(service(), system), "--copies=1", "--no-report")
    assert (done.returncode, "the probe must store its $NUMBER" in done.stderr) == (4, True)


@pytest.mark.parametrize(
    ("options", "code"), [("", 1), ("--appendonly yes --appendfsync always", 0)]
)
def test_a_lone_redis_keeps_its_writes_only_with_a_log(options, code):
    need("redis-server")
    server = f"redis-server --bind 127.0.0.1 --port $PORT_A --dir $DIR --save '' {options}"
    probe = {"redis": "redis://127.0.0.1:$PORT_A", "timeout": "3 s"}
    arguments = files(service("a"), toy_system("a", processes={"a": server}, probe=probe))
    done = cli("run", *arguments, "--copies=2", "--out=out", BRIEF)
    drills = json.loads(Path("out/result.json").read_text())["points"][0]["drills"]
    lost, of = (sum(each[key] for each in drills) for key in ("lost", "acknowledged"))
    assert (done.returncode, lost > 10) == (code, bool(code)), done.stdout
    count = f"{lost} of {of} acknowledged writes were lost"
    assert (count in done.stdout, count in Path("out/report.html").read_text()) == (True, True)


@pytest.mark.parametrize("stop", [None, "SIGINT", "SIGKILL"])
def test_a_running_redis_is_left_as_it_was_and_its_password_is_never_shown(stop):
    port, password = str(free_port()), "hunter2-xyz"
    ask = [need("redis-cli"), "-p", port, "-a", password, "--no-auth-warning"]

    def keys():
        return subprocess.run([*ask, "keys", "*"], capture_output=True, text=True).stdout.split()

    url = f"redis://:{password}@127.0.0.1:{port}"
    system = {
        "commands": {"nothing": {"break": f"echo {url}", "mend": f"echo {password}"}},
        "probe": {"redis": url, "timeout": "3 s"},
        "settle": "300 ms",
        "patience": "3 s",
    }
    arguments = *files(service(), system), "--yes", "--out=out", "--junit=out.xml"
    server = [need("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""]
    with started([*server, "--requirepass", password]):
        wait_for(lambda: listening(int(port)))
        subprocess.run([*ask, "set", "loopbed_theirs", "1"], check=True)
        said = cli("run", *arguments, "--dry-run").stdout
        with started([*RUN, *arguments, f"--cycles={100 if stop else 1}"]) as run:
            wait_for(lambda: len(keys()) == 2)
            if stop:
                run.send_signal(signal.Signals[stop])
            run.wait(30)
        if stop == "SIGKILL":
            Path("system.yaml").write_text(
                (text := Path("system.yaml").read_text()).replace(f":{port}", f":{port}/1")
            )
            assert "address is not the one" in cli("clean", "--system=system.yaml").stderr
            Path("system.yaml").write_text(text)
            assert "removed loopbed_" in cli("clean", "--system=system.yaml").stdout
        assert keys() == ["loopbed_theirs"]
    stored = [path.read_text() for path in Path().glob("out*/**/*") if path.is_file()]
    assert password not in "".join([said, *stored, Path("out.xml").read_text()])

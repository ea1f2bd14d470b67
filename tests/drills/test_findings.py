"""Both runs of each finding, as docs/drills/findings.md gives them."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml

from networks import need_namespaces
from support import ROOT, cli, need

SECTIONS = (ROOT / "docs/drills/findings.md").read_text().split("\n## ")


def both_runs(word, *options, keys=None):
    """Each run's point, and their comparison. `options`, and the system's `keys`, shorten them."""
    Path("examples").symlink_to(ROOT / "examples")
    [section] = (each for each in SECTIONS[1:] if word in each.partition("\n")[0])
    points, [comparing] = [], re.findall("loopbed (compare .*)\n", section)
    for block in re.findall(r"```sh\n(.*?)(?:loopbed compare.*?)?```", section, re.S):
        *edits, command = block.splitlines()
        subprocess.run(["sh", "-ec", "\n".join(edits)], check=True)
        words = shlex.split(command)[1:]
        if keys:
            system = Path(words[words.index("--system") + 1])
            system.write_text(json.dumps(yaml.safe_load(system.read_text()) | keys))
        done = cli(*words, "--seed=3", "--json", "--no-report", *options, timeout=3000)
        assert done.returncode in (0, 1, 3), done.stderr
        result = json.loads(done.stdout)
        points += result["points"]
        print(word, result["timing"], *(points[-1][key] for key in ("verdict", "notes", "outages")))
    print(cli(*comparing.split()).stdout)
    return *points, json.loads(cli(*comparing.split(), "--json").stdout)


def seconds_lost(point):
    return point["measures"]["data_loss.db"]["measured"]


def lost(point):
    return [each["lost"] for each in point["drills"] if each.get("acknowledged")]


#: With `kill` among the faults the blackout is no `pause`, after which Sentinel rests for 30 s.
BRIEF = {"patience": "25 s", "faults": {"partition": "99%", "kill": "1%"}}


@pytest.mark.parametrize(
    ("options", "keys", "mended"),
    [
        pytest.param((), None, "agrees", marks=pytest.mark.verify),
        pytest.param(("--cycles=2", "--copies=5"), BRIEF, "inconclusive", marks=pytest.mark.drills),
    ],
)
def test_sentinel_loses_writes_until_a_lone_primary_refuses_them(options, keys, mended):
    need_namespaces()
    need("redis-sentinel")
    before, after, compared = both_runs("Sentinel", *options, keys=keys)
    assert (before["verdict"], after["verdict"]) == ("differs", mended)
    assert 0 < seconds_lost(after) < 5 < 15 < seconds_lost(before)
    assert (len(compared["old_violations"]), compared["new_violations"]) == (1, [])


@pytest.mark.verify
def test_patroni_loses_writes_until_replication_is_synchronous():
    need_namespaces()
    need("patroni")
    before, after, compared = both_runs("synchronous")
    verdicts = [each["measures"]["data_loss.pg"]["verdict"] for each in (before, after)]
    assert (verdicts, max(lost(after))) == (["differs", "agrees"], 0)
    assert max(before["drills"], key=lambda each: each["lost"] or 0)["fault"] == "partition"
    assert "acknowledged write" in compared["old_violations"][0]


#: Other tests stall the machine now and then, for longer than the example's own timeout.
LENIENT = {"probe": {"http": "http://127.0.0.1:$PORT_PROXY/", "timeout": "900 ms"}}
LENIENT |= {"patience": "5 s", "faults": ["kill"]}


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        pytest.param((), None, marks=pytest.mark.verify),
        pytest.param(
            ("--cycles=5", "--copies=5", "--rarest=50%"), LENIENT, marks=pytest.mark.drills
        ),
    ],
)
def test_a_rolling_restart_drops_requests_until_haproxy_tries_another_server(options, keys):
    need("haproxy")
    before, after, compared = both_runs("HAProxy", *options, keys=keys)
    assert [each["measures"]["deploy.web"]["verdict"] for each in (before, after)] == [
        "differs",
        "agrees",
    ]
    assert after["measures"]["deploy.web"]["measured"] == 0
    verdicts = {each["of"]: each["verdict"] for each in compared["changes"]}
    assert keys or verdicts["a deploy of web"] == "better"


@pytest.mark.verify
def test_etcd_loses_time_but_no_writes():
    need_namespaces()
    need("etcd")
    *points, compared = both_runs("etcd")
    assert {each["verdict"] for each in compared["changes"]} - {None} == {"better"}
    assert [each["verdict"] for each in points] == ["differs", "agrees"]
    for point in points:
        assert {each["fault"] for each in point["drills"]} >= {"partition", "cut"}
        assert max(lost(point)) == 0 < max(each["outage"] for each in point["drills"])


@pytest.mark.verify
@pytest.mark.parametrize(
    ("word", "kind", "fault"),
    [("everysec", "shared", "power-cut"), ("persistence", "single", "quick-restart")],
)
def test_redis_loses_what_it_has_not_put_on_its_disk(word, kind, fault):
    need_namespaces()
    need("redis-sentinel")
    before, after, compared = both_runs(word)
    own = [d["lost"] for d in before["drills"] if (d["kind"], d["fault"]) == (kind, fault)]
    print(own, lost(after))
    assert (before["verdict"], max(own) > 2, after["verdict"]) == ("differs", True, "agrees")
    assert (len(compared["old_violations"]), compared["new_violations"]) == (1, [])


@pytest.mark.verify
def test_patroni_hangs_on_a_stuck_disk_until_it_has_a_watchdog():
    need_namespaces()
    need("patroni")
    before, after, _ = both_runs("stuck")
    assert {each["role"] for each in before["drills"] if each["hang"]} == {"leader"}
    assert (before["verdict"], after["verdict"]) == ("differs", "agrees")


@pytest.mark.verify
@pytest.mark.parametrize(("word", "measure"), [("readiness", "failover"), ("preStop", "deploy")])
def test_kubernetes_drops_requests_until_the_pod_says_more(word, measure, context, monkeypatch):
    monkeypatch.setenv("CONTEXT", context)
    before, after, _ = both_runs(word)
    assert (before["verdict"], after["verdict"]) == ("differs", "agrees")
    assert before["measures"][f"{measure}.web"]["verdict"] != "agrees"

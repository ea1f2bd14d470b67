"""A system file that is wrong gets its place and its cause, before anything is started."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

import loopbed
from drilling import EXAMPLES, files, service, toy_system
from loopbed_core.units import listed
from loopbed_drills.config.checks import why_one_copy
from loopbed_drills.faults.base import BUILT_IN
from loopbed_drills.system_file import json_schema, read_system
from loopbed_drills.systems.kinds import fault_shares, kinds_that_make
from support import ROOT, cli

GOOD = """processes:
  a: sleep 60
  b: sleep $PORT_B
ports: [a, b]
probe: {tcp: "127.0.0.1:$PORT_A"}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  b:", "  bb:", "line 1: processes: there is no process for the member 'b'"),
        ("ports:", "members: {c: [a]}\nports:", "line 4: members.c: the scenario has no member"),
        ("ports:", "members: {a: [z]}\nports:", "line 4: members.a[0]: there is no process 'z'"),
        ("$PORT_B", "$NOT_SET", "line 3: processes.b: the variable $NOT_SET is not set"),
        ("$PORT_A", "$PORT_C", "line 5: probe.tcp: the variable $PORT_C is not set; `ports` gives"),
        ("sleep 60", "no-such-program", "line 2: processes.a: there is no program"),
        ("sleep 60", "sleep 1 && sleep 2", "line 2: processes.a: no shell runs this"),
        ("sleep 60", "sleep 'x", "line 2: processes.a: no closing quotation"),
        ("probe:", "prob:", "line 5: prob: unknown key; did you mean 'probe'"),
        ("tcp:", "http:", "line 5: probe.http: expected http://"),
        ('tcp: "127.0.0.1:$PORT_A"', "python: 'x.py:f'", "probe.python: there is no file 'x.py'"),
        ("ports:", "faults: [isolate]\nports:", "faults[0]: `processes` cannot make 'isolate'"),
        ("ports:", "faults: {kill: 80%, pause: 30%}\nports:", "add up to 110%"),
        ("ports:", "settle: 2\nports:", "line 4: settle:"),
        ("ports:", "compose: c.yaml\nports:", "give `processes` or `compose`, not both"),
        (
            "ports:",
            "faults: {kill: 1, cut: 1}\nports:",
            "only `processes` with `network: private` or",
        ),
        ("processes:", "compose: c\nfaults: [lag]\nmembers:", "`compose` cannot make 'lag'"),
        ("ports:", "faults: {kill: {by: 1 s}}\nports:", "line 4: faults.kill.by: unknown key"),
        ("ports:", "faults: [kill, lag: {by: 2}]\nports:", "line 4: faults[1].lag.by:"),
        ("ports:", "faults: {kill: 100%, lag: {by: 2 s}}\nports:", "faults.lag: needs a `share`"),
        ("ports:", "network: public\nports:", "line 4: network:"),
        ("ports:", "clients: [a]\nports:", "clients: needs `network: private`, `compose` or"),
        ("ports:", "network: private\nclients: [c]\nports:", "clients[0]: there is no 'c'"),
        ("ports:", "network: private\nmembers: {a: [a, b], b: b}\nports:", "only one host"),
        ("ports:", "  A: sleep 1\nnetwork: private\nports:", "two hosts would be $HOST_A"),
        ("ports:", "  c: sleep 1\nnetwork: private\nmembers: {a: c}\nports:", "another host is"),
        (
            "ports:",
            "  c: sleep 1\nnetwork: private\nmembers: {a: [a, c]}\nclients: c\nports:",
            "'c' shares its host with a",
        ),
        ("$PORT_B", "$HOST_C", "$HOST_C is not set; members and processes give $HOST_A, $HOST_B"),
        ("ports:", "grace: soon\nports:", "line 4: grace:"),
        ("ports:", "faults: [kil]\nports:", "unknown fault 'kil'; did you mean 'kill'"),
        ("ports:", "leader: {db: 'true'}\nports:", "line 4: leader.db: the scenario has no tier"),
        ("ports:", "leader: no-such-program $MEMBER\nports:", "leader: there is no program"),
        ("ports:", "ready: test $MEMBER\nports:", "ready: the variable $MEMBER is not set"),
        ("ports:", "background: 5\nports:", "line 4: background:"),
        ("ports:", "blackout: false\nports:", "only a system that already runs can go without"),
        ("sleep 60", "{command: sleep 1, env: [A]}", "line 2: processes.a.env: expected names"),
        ("sleep 60", "{command: sleep 1, env: {A: $B}}", "processes.a.env.A: the variable $B"),
        ("sleep 60", "{comand: sleep 1, user: x}", "did you mean 'command'"),
        ("{tcp:", "{connection: kept, tcp:", "only for an http or postgres or redis or etcd probe"),
        ('tcp: "', 'read: {}, http: "http://', "probe.read: needs exactly one of"),
        ('tcp: "', 'ca: none.pem, http: "http://', "probe.ca: cannot read 'none.pem'"),
        ("{tcp:", "{body: x, tcp:", "line 5: probe.body: is only for an http probe"),
        ('tcp: "', 'read: {redis: x}, redis: "redis://', "probe.read.redis: expected redis://"),
        ('tcp: "', 'read: {serializable: 2}, etcd: "http://', "probe.read.serializable: expected"),
        (GOOD, "model: service", "this is a scenario"),
        (GOOD, "", "system.yaml"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place(old, new, message):
    files(service(), GOOD.replace(old, new))
    with pytest.raises(loopbed.InputError) as refused:
        loopbed.run("service.json", system="system.yaml", out="out")
    assert message in str(refused.value)
    assert not Path("out").exists()


RUNNING = "commands: {crash: {break: 'true', mend: 'true'}}\nprobe: {redis: 'redis://127.0.0.1:1'}"


@pytest.mark.parametrize(
    ("members", "promise", "system", "cause"),
    [
        ("ab", {"data_loss": "0 s"}, GOOD, "reads no writes back"),
        ("ab", {"duplicates": "none"}, GOOD, "reads no writes back"),
        ("ab", {"staleness": "unknown"}, GOOD, "reads no writes back"),
        ("ab", {"two_leaders": "1 s"}, GOOD, "no `leader` command"),
        ("a", {"two_leaders": "1 s"}, f"{GOOD}leader: 'true'", "no spare"),
        ("ab", {"duplicates": "none"}, RUNNING, "stores each number once"),
        ("a", {"data_loss": "1 s"}, RUNNING, "add `blackout: true`"),
    ],
)
def test_a_promise_that_cannot_be_checked_is_refused(members, promise, system, cause):
    files(service(members, **promise), system)
    with pytest.raises(
        loopbed.InputError, match=f"promises `{next(iter(promise))}`, but .*{cause}"
    ):
        loopbed.run("service.json", system="system.yaml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["service.json"], "--system FILE"),
        (["loop-networks", "--system=system.yaml"], "--system is for drills"),
        (["service.json", "--system=none.yaml"], "none.yaml"),
        (["service.json", "--system=system.yaml", "--on=sim"], "--on is for emulated nodes"),
        (["service.json", "--system=system.yaml", "--copies=0"], "--copies"),
        (["service.json", "--system=system.yaml", "--rarest=0%"], "--rarest"),
        (["loop-networks", "--rarest=5%"], "--rarest is for drills"),
        (["swept.yaml", "--system=system.yaml"], "sweeps tiers.a.mttf"),
    ],
)
def test_options_that_do_not_fit_are_refused(arguments, message):
    files(service(), GOOD)
    swept = "{model: service, tiers: {a: {repair: 1 h}}, sweep: {tiers.a.mttf: [1 y, 2 y]}}"
    Path("swept.yaml").write_text(swept)
    done = cli("run", *arguments)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("keys", "shared"),
    [
        ({}, False),
        ({"probe": {"http": "http://127.0.0.1:8080/$PORT_A"}}, True),
        ({"ports": None, "processes": {"a": "s --DIRECT", "b": "s $$DIR_2"}}, True),
        ({"ports": None, "processes": {"a": "s $DIR/a", "b": "s ./b"}}, True),
        ({"ports": None, "processes": {"a": "s $DIR/a", "b": "s ${DIR}/b"}}, False),
    ],
)
def test_copies_run_side_by_side_only_if_they_share_nothing(keys, shared):
    files(service(), toy_system(**keys))
    assert bool(why_one_copy(read_system(Path("system.yaml")))) == shared


@pytest.mark.parametrize(
    ("faults", "shares", "by"),
    [
        ("{kill: 70%, lag: {share: 30%, by: 2 s}}", {"kill": 0.7, "lag": 0.3}, 2),
        ("{kill: 60%, cut: {}, lag: {by: 80 ms}}", {"kill": 0.6, "cut": 0.2, "lag": 0.2}, 0.08),
        ("[kill, lag: {by: 1 s}]", {"kill": 0.5, "lag": 0.5}, 1),
        ("{kill: 3, lag: 1}", {"kill": 0.75, "lag": 0.25}, 0.2),
        ("lag", {"lag": 1}, 0.2),
    ],
)
def test_settings_stand_beside_a_share(faults, shares, by):
    files(service(), text := f"{GOOD}network: private\nfaults: {faults}")
    jsonschema.validate(yaml.safe_load(text), json_schema())
    file = read_system(Path("system.yaml"))
    assert (fault_shares(file), file.known_faults["lag"].settings.by) == (pytest.approx(shares), by)
    assert BUILT_IN["lag"].settings.by == 0.2


def test_an_exported_variable_does_not_displace_a_hosts_address(monkeypatch):
    monkeypatch.setenv("HOST_A", "theirs")
    files(service(), GOOD)
    assert read_system(Path("system.yaml")).host_variables["HOST_A"] == "127.0.0.1"


def test_the_schema_takes_every_example_and_refuses_a_wrong_key():
    schema = jsonschema.Draft202012Validator(json.loads(cli("scenarios", "--system-schema").stdout))
    schema.check_schema(schema.schema)
    for path in [*EXAMPLES.glob("*/*system.yaml"), *ROOT.glob("tests/stored/system-*.yaml")]:
        schema.validate(yaml.safe_load(path.read_text()))
    good = yaml.safe_load(GOOD)
    for wrong in {"prob": 1}, {"compose": "c.yaml"}, {"settle": 2}, {"probe": {"every": "1 s"}}:
        assert not schema.is_valid(good | wrong)


def test_the_table_of_faults_follows_from_their_declarations():
    page = (ROOT / "docs/drills/system-file.md").read_text()
    for name, fault in BUILT_IN.items():
        able = listed([f"`{kind}`" for kind in kinds_that_make(fault)]).replace(" and ", " or ")
        assert f"| `{name}` | {fault.effect} | {able} |" in page

"""A system file that is wrong gets its place and its cause, before anything is started."""

from pathlib import Path

import pytest

import loopbed
from drilling import EXAMPLES, files, service
from support import cli, need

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
        ("ports:", "faults: [isolate]\nports:", "line 4: faults[0]: unknown fault 'isolate'"),
        ("ports:", "faults: {kill: 80%, pause: 30%}\nports:", "add up to 110%"),
        ("ports:", "settle: 2\nports:", "line 4: settle:"),
        ("ports:", "compose: c.yaml\nports:", "needs exactly one of"),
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["service.json"], "--system FILE"),
        (["loop-networks", "--system=system.yaml"], "--system is for drills"),
        (["service.json", "--system=none.yaml"], "none.yaml"),
        (["service.json", "--system=system.yaml", "--on=sim"], "--on is for emulated nodes"),
        (["service.json", "--system=system.yaml", "--copies=0"], "--copies"),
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
    ("folder", "scenario", "program"),
    [("sentinel", "store", "redis-sentinel"), ("etcd", "cluster", "sh")],
)
def test_the_long_examples_are_valid(folder, scenario, program):
    need(program)
    system = f"--system={EXAMPLES / folder}/system.yaml"
    done = cli("run", EXAMPLES / folder / f"{scenario}.yaml", system, "--dry-run")
    assert (done.returncode, "drills would break" in done.stdout) == (0, True), done.stderr

"""Systems that could get an `agrees` that they do not deserve, and sound ones that look bad."""

import os
import sys
from pathlib import Path

import pytest

from drilling import BRIEF, TOY, files, service, toy_system
from support import cli, free_port, need, run_json

pytestmark = pytest.mark.drills

FRONT = """
import http.server, socket, sys, time

class Front(http.server.BaseHTTPRequestHandler):
    served = time.monotonic()

    def do_GET(self):
        for port in sys.argv[3:]:
            try:
                socket.create_connection(("127.0.0.1", port)).close()
                Front.served = time.monotonic()
            except OSError:
                pass
        dark_for = time.monotonic() - Front.served
        self.send_response(502 if 0.05 < dark_for < float(sys.argv[2]) else 200)
        self.end_headers()

http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Front).serve_forever()
"""


def drill(scenario, system, *more, flaw=""):
    """The exit code, and the headline with its next step, or the error."""
    arguments = *files(scenario, system), "--no-report", "--yes", *more
    done = cli("run", *arguments, env=os.environ | {"FLAW": flaw})
    verdicts = "Agrees", "Differs", "Inconclusive", "Next"
    headline = " ".join(line for line in done.stdout.splitlines() if line.startswith(verdicts))
    return done.returncode, headline or done.stderr


@pytest.mark.parametrize(
    ("script", "fault"),
    [("setsid {} & sleep 1000", "kill"), ("(setsid env -i {} &); sleep 1000", "pause")],
)
def test_a_fault_reaches_a_server_that_has_left_its_session(script, fault):
    need("setsid")
    servers = {name: f"{sys.executable} -S {TOY} $PORT_{name.upper()}" for name in "ab"}
    processes = {name: ["sh", "-c", script.format(server)] for name, server in servers.items()}
    system = toy_system(processes=processes, faults=[fault], patience="8 s")
    code, headline = drill(
        service(failover="1 s"), system, "--copies=5", "--cycles=5", flaw="slower"
    )
    assert (code, "the failover of web takes" in headline) == (1, True), headline


@pytest.mark.parametrize("errors_for", [0, 0.6])
def test_a_front_that_answers_200_with_every_member_dead_gets_no_verdict(errors_for):
    Path("front.py").write_text(FRONT)
    system = toy_system(ports=["a", "b", "f"], probe={"http": "http://127.0.0.1:$PORT_F/"})
    system["processes"]["front"] = f"python front.py $PORT_F {errors_for} $PORT_A $PORT_B"
    code, headline = drill(service(), system, "--copies=1")
    assert (code, "the probe does not depend on web" in headline) == (3, True), headline


def test_a_blackout_takes_the_rest_of_a_tier_that_needs_fewer_than_its_model_says():
    arguments = files(service("abc", need=2, failover="1.5 s"), toy_system("abc", patience="1 s"))
    [point] = run_json(*arguments, "--rarest=30%", "--copies=5")["points"]
    [blackout] = (each for each in point["drills"] if each["kind"] == "blackout")
    assert sorted(blackout["down"]) == ["a", "b", "c"]


REAL = {"break": "touch $MEMBER.down", "mend": "rm -f $MEMBER.down"}
ALIVE = {"alive": "test ! -e $MEMBER.down"}
LANDED = {"landed": "test -e $MEMBER.down"}


@pytest.mark.parametrize(
    ("fault", "keys", "code", "cause"),
    [
        ({"break": "true", "mend": "true"}, {}, 3, "give the system file an `alive`"),
        (REAL | {"break": "true"}, ALIVE, 4, "did not land on"),
        (REAL | {"mend": "true"}, ALIVE, 4, "did not bring"),
        (REAL, {"alive": "false"}, 4, "with no fault made, `alive` did not pass"),
        (REAL | LANDED | {"break": "true"}, {}, 4, "did not land on"),
        (REAL | LANDED | {"mend": "true"}, {}, 4, "`landed` still passes"),
        (REAL, ALIVE | {"blackout": True}, 3, "the probe does not depend on web"),
        (REAL, ALIVE, 3, "the probe was never seen to fail"),
        (REAL | LANDED, {"alive": "true", "blackout": False}, 0, "kept its promise"),
        (REAL, {"alive": "sh -c 'test ! -e $MEMBER.down || sleep 60'"}, 3, "never seen to fail"),
    ],
)
def test_commands_must_show_that_they_land(unbreakable, fault, keys, code, cause):
    system = unbreakable | {"commands": {"crash": fault}, "patience": "1 s"} | keys
    found, headline = drill(
        service(failover="0.3 s"), system, "--cycles=1", "--tolerance=99%", BRIEF
    )
    assert (found, cause in headline) == (code, True), headline
    assert len(list(Path().glob("*.down"))) == (fault["mend"] == "true" and code == 4)


FAST = {"python": f"{TOY}:ask", "every": "25 ms", "timeout": "3 s"}


def test_errors_that_go_on_are_charged_for_the_whole_repair():
    system = toy_system(probe=FAST)
    code, headline = drill(service(repair="30 min"), system, "--copies=4", flaw="lingering")
    assert code == 1, headline
    assert "% of requests go on failing for as long as a member of web is down" in headline


def test_errors_that_never_pause_are_a_hang_with_their_share():
    code, headline = drill(service(), toy_system(probe=FAST), "--copies=3", flaw="unceasing")
    assert code == 1, headline
    assert 30 < float(headline.partition("% of requests go on")[0].split()[-1]) < 37


def test_one_stray_error_in_500_agrees_under_its_background(monkeypatch):
    monkeypatch.setenv("FLAW", "stray")
    system = toy_system(probe=FAST | {"every": "10 ms"}, background="1%")
    [point] = run_json(*files(service(), system), "--copies=3", "--rarest=20%")["points"]
    background = point["background"]
    assert background["failed"] < 0.01 * background["probes"]
    assert any("failed with no fault injected" in note for note in point["notes"]) == bool(
        background["failed"]
    )


def test_a_member_that_takes_4_s_to_catch_up_is_not_accused_by_verify():
    system = toy_system(verify="sh -c 'test -e $DIR/a -a -e $DIR/b'", patience="10 s")
    for name in "ab":
        late = f"rm -f $DIR/{name}; (sleep 4; touch $DIR/{name}) &"
        server = f"exec {sys.executable} -S {TOY} $PORT_{name.upper()}"
        system["processes"][name] = ["sh", "-c", f"{late} {server}"]
    code, headline = drill(service(failover="2 s"), system, "--copies=4", "--rarest=35%")
    assert code == 0, headline


@pytest.mark.parametrize("ports", [True, False])
def test_a_member_that_is_slow_to_start_again_is_not_blamed(ports):
    port = {name: f"$PORT_{name.upper()}" if ports else free_port() for name in "ab"}
    script = "mkdir $DIR/{} || sleep 60; exec {} -S {} {}"
    processes = {n: ["sh", "-c", script.format(n, sys.executable, TOY, port[n])] for n in "ab"}
    asks = "; ".join(f"(exec 3<>/dev/tcp/127.0.0.1/{each}) && exit" for each in port.values())
    probe = {"command": ["bash", "-c", asks], "every": "100 ms"}
    system = toy_system(processes=processes, probe=probe, ports=["a", "b"] if ports else None)
    code, headline = drill(service(), system | {"patience": "2 s"}, "--copies=3")
    assert (code, "not back within the `patience` of 2 s" in headline) == (3, True), headline


def test_a_probe_that_is_blind_to_one_fault_gets_no_verdict():
    system = toy_system("a", probe={"tcp": "127.0.0.1:$PORT_A"}, faults=None, patience="2 s")
    code, headline = drill(service("a"), system, "--copies=2")
    assert (code, "the probe does not notice pause in web" in headline) == (3, True), headline


@pytest.mark.parametrize(("allowed", "code"), [("500 ms", 1), ("5 s", 0)])
def test_a_member_that_returns_and_claims_the_lead_is_held_to_two_leaders(allowed, code):
    system = toy_system(leader="sh -c 'test $MEMBER = a || test -e $DIR/claims'")
    claim = "mkdir $DIR/ran || (touch $DIR/claims; sleep 2; rm $DIR/claims) &"
    system["processes"]["b"] = ["sh", "-c", f"{claim} exec {sys.executable} -S {TOY} $PORT_B"]
    arguments = files(service(serving="one", failover="3 s", two_leaders=allowed), system)
    [point] = run_json(*arguments, "--copies=4", "--rarest=50%", code=code)["points"]
    assert 0.5 < point["measures"]["two_leaders.web"]["measured"] < 2.5


def test_drills_aim_at_the_leader(monkeypatch):
    monkeypatch.setenv("FLAW", "leader")
    system = toy_system(leader={"web": "test $MEMBER = a"})
    arguments = files(service(serving="one", failover="1.5 s"), system)
    [point] = run_json(*arguments, "--copies=6")["points"]
    singles = [(each["fail"], each["role"]) for each in point["drills"] if each["role"]]
    assert sorted(singles) == [("a", "leader")] * 29 + [("b", "follower")] * 4
    assert point["resolution"]["web"] == pytest.approx(1 - 0.05 ** (1 / 29))


def test_a_leader_command_that_names_all_or_none_saves_no_drills():
    scenario, system = service(serving="one"), toy_system(patience="1 s")
    arguments = files(scenario, system | {"leader": "true"})
    [point] = run_json(*arguments, "--cycles=2", "--copies=2", "--rarest=10%", code=3)["points"]
    assert ({each["role"] for each in point["drills"]}, point["resolution"]) == ({None}, {"web": 1})
    assert "`leader` never named exactly one member of web" in point["notes"]
    code, error = drill(scenario, system | {"leader": "false"}, "--copies=1")
    assert (code, "leader: passed for no member of web" in error) == (4, True), error

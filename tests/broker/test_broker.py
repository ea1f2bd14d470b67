"""Real node processes and real brokers."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

import loopbed
from loopbed_broker.mosquitto import password_line
from support import (
    BROKEN,
    CASES,
    QUICK,
    RUN,
    STRESSED,
    WRONG,
    alive,
    batches,
    cli,
    family,
    free_port,
    need,
    own_mosquitto,
    run_json,
    started,
    wait_for,
)


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_one_seed_gives_the_same_points(broker, quick_points):
    if broker == "mosquitto":
        need("mosquitto")
    assert run_json(*QUICK, f"--broker={broker}")["points"] == quick_points


def test_bias_huge_times_custom_links_and_changing_sizes_repeat_too():
    scenario = CASES["stated-single"]["scenario"] | {
        "topology": {"links": [[2, 1]]},
        "lifetime": {"dist": "lognormal", "sigma": 2, "median": "1e6 y"},
        "sweep": {"nodes": [2, 5]},
    }
    local, sim = (loopbed.run(scenario, on=on, seed=3, cycles=600) for on in ("local", "sim"))
    assert local.points == sim.points


@pytest.mark.slow
def test_a_users_machine_runs_in_the_node_processes():
    arguments = [*QUICK, f"--machine={WRONG}:Late"]
    assert (
        run_json(*arguments, code=1)["points"] == run_json(*arguments, "--on=sim", code=1)["points"]
    )
    result = loopbed.run(STRESSED, machine=f"{BROKEN}:Raises")
    assert "out of spares" in result.violations[0].message


@pytest.mark.slow
def test_two_runs_share_a_broker_and_mosquitto_sub_sees_the_requests(open_broker, quick_points):
    watch = [need("mosquitto_sub"), "-h", "127.0.0.1", "-p", open_broker, "-t", "one/link/1/2"]
    command = [*RUN, *QUICK, "--json", f"--broker=mqtt://127.0.0.1:{open_broker}"]
    with (
        open("seen", "w") as seen,
        started([*watch, "-C", "1"], stdout=seen),
        started([*command, "--group=one"]) as one,
        started([*command, "--group=two"]) as two,
    ):
        for run in (one, two):
            assert json.loads(run.communicate(timeout=120)[0])["points"] == quick_points
    message = json.loads(Path("seen").read_text())["messages"][0][2]
    assert message == {"kind": "request", "origin": 1, "to": 2, "request": 0}


@pytest.mark.slow
def test_a_group_serves_one_run_at_a_time(open_broker):
    shared = [f"--broker=mqtt://127.0.0.1:{open_broker}", "--group=g"]
    with started([*RUN, *shared, "--cycles=1e9", "--out=first"]) as first:
        wait_for(lambda: batches("first"))
        second = cli("run", *shared, "--no-report")
        assert (second.returncode, "serves another run" in second.stderr) == (4, True)
        assert first.poll() is None


def test_tls_and_credentials(tmp_path, quick_points):
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", "key.pem", "-out", "cert.pem"]
    request = [need("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    subprocess.run([*request, *subject, *files], check=True, capture_output=True)
    Path("passwords").write_text(password_line("ann", "sesame"))
    settings = ["certfile cert.pem", "keyfile key.pem", "password_file passwords"]
    with own_mosquitto(tmp_path, *settings) as port:
        broker = f"--broker=mqtts://127.0.0.1:{port}"
        env = os.environ | {"LOOPBED_MQTT_USER": "ann", "LOOPBED_MQTT_PASSWORD": "sesame"}
        assert "LOOPBED_MQTT_CA" in run_json(broker, env=env, code=4)["error"]
        env["LOOPBED_MQTT_CA"] = "cert.pem"
        result = run_json(*QUICK, broker, env=env)
        assert result["points"] == quick_points
        assert "sesame" not in json.dumps(result)
        env["LOOPBED_MQTT_PASSWORD"] = "wrong"
        assert "LOOPBED_MQTT_PASSWORD" in run_json(broker, env=env, code=4)["error"]


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
@pytest.mark.slow
def test_ctrl_c_keeps_the_partial_result_and_leaves_nothing(broker):
    program = need("mosquitto_sub")
    command = [*RUN, "--cycles=1e9", "--out=out", f"--broker={broker}"]
    with started(command, start_new_session=True) as run:
        wait_for(lambda: batches("out"))
        children = family(run)
        port = next(a for a in children[-1].cmdline() if "mqtt://" in a).rpartition(":")[2]
        stranger = [program, "-h", "127.0.0.1", "-p", port, "-t", "#", "-C", "1", "-W", "3"]
        assert subprocess.run(stranger, capture_output=True).stdout == b""
        os.killpg(run.pid, signal.SIGINT)
        _, errors = run.communicate(timeout=30)
    assert (run.returncode, len(children), alive(children)) == (130, 5, [])
    assert "Traceback" not in errors
    result = json.loads(Path("out/result.json").read_text())
    assert (result["status"], result["points"][0]["stopped"]) == ("interrupted", "interrupted")
    assert result["points"][0]["measures"]["mttf"]["measured"] > 0


def test_a_broker_that_is_not_listening():
    result = run_json(f"--broker=mqtt://127.0.0.1:{free_port()}", code=4, timeout=25)
    assert (result["status"], "Connection refused" in result["error"]) == ("failed", True)


def test_a_node_that_dies_at_every_start():
    Path("fussy.py").write_text(
        "import os, sys\n"
        "from loopbed.machines import LoopMachine as Machine\n"
        "if 'LOOPBED_OWNER' in os.environ: sys.exit('no licence on this host')\n"
    )
    assert "no licence" in run_json("--machine=fussy:Machine", code=4, timeout=25)["error"]


@pytest.mark.slow
def test_a_third_loss_of_one_batch():
    error = run_json(*QUICK, f"--machine={BROKEN}:Dies", code=4, timeout=60)["error"]
    assert "3 times" in error
    assert "the power is gone" in error

"""A copy of a Compose project harms nothing of its user's, and starts whatever `up` starts."""

import contextlib
import hashlib
import json
import os
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

import awkward
import loopbed
from drilling import BRIEF, files, service
from loopbed_drills.systems.compose import mounts
from loopbed_drills.systems.compose.system import Compose
from networks import opened
from support import (
    RUN,
    all_of_docker,
    cli,
    docker,
    free_port,
    need_base_image,
    run_json,
    started,
    stored_text,
    wait_for,
)

pytestmark = pytest.mark.docker

REDIS = "redis-server --dir /data --appendonly yes --appendfsync always --protected-mode no"
DB = {"image": "loopbed-base", "command": REDIS, "ports": ["127.0.0.1::6379"], "init": True}
DB["working_dir"] = "/data"
IDLE = {"image": "loopbed-base", "command": "sleep 999", "init": True}
SYSTEM = {
    "compose": "c.yaml",
    "ports": ["db"],
    "probe": {"redis": "redis://127.0.0.1:$PORT_DB", "every": "100 ms", "timeout": "3 s"},
    "settle": "500 ms",
    "faults": ["kill"],
}
LONE = {"model": "service", "tiers": {"db": {"mttf": "30 d", "repair": "30 min"}}}
THEIRS = f"shop{os.getpid()}"


@pytest.fixture(autouse=True)
def _leaves_nothing():
    need_base_image()
    before = all_of_docker()
    yield
    assert all_of_docker() == before


def write(services, **more):
    Path("c.yaml").write_text(json.dumps({"services": services, **more}, ensure_ascii=False))


def copy_of(**keys):
    return opened(SYSTEM | keys, lambda file: Compose(file, None, 10, []))


def inside(system, part, *words):
    [(_, container)] = system._containers([part])
    return container.exec_run(list(words)).output.decode()


def checksum(folder):
    found = [(str(p), p.stat().st_mode, p.is_file() and p.read_bytes()) for p in folder.rglob("*")]
    return hashlib.sha256(repr(sorted(found)).encode()).hexdigest()


@contextlib.contextmanager
def volume(name):
    docker("volume", "create", name)
    try:
        yield Path(*docker("volume", "inspect", "--format={{.Mountpoint}}", name))
    finally:
        docker("volume", "rm", name)


TEAM = f"""
services:
  db:
    image: loopbed-base
    container_name: {THEIRS}-db
    command: {REDIS} --requirepass ${{DB_PASSWORD}}
    init: true
    volumes: [data:/data]
    networks: [back]
  worker:  # it ends whenever the database is away
    build: worker
    image: {THEIRS}/worker
    command: >-
      sh -c 'test -e /files/theirs || exit; hostname >>/files/workers;
      while redis-cli -h {THEIRS}-db -a $$PASSWORD ping; do sleep 0.2; done; exit 1'
    environment: {{PASSWORD: $DB_PASSWORD}}
    init: true
    restart: always
    volumes: [./files:/files]
    networks: [back]
  debug:
    build: broken
    profiles: [debug]
    environment: {{LEVEL: $NOT_SET}}
    volumes: [/var/run/docker.sock:/var/run/docker.sock]
volumes:
  data: {{name: {THEIRS}-data}}
networks:
  back: {{name: {THEIRS}-back}}
"""


@pytest.mark.parametrize("each_compose", ["1.29", "v2"], indirect=True)
def test_a_teams_project_is_drilled_twice_beside_its_users_own(each_compose):
    for name, text in {"worker": "FROM loopbed-base\nRUN touch /built", "broken": "NO"}.items():
        Path(name).mkdir()
        Path(name, "Dockerfile").write_text(text)
    Path("files").mkdir()
    Path("files/theirs").write_text("mine")
    Path(".env").write_text("DB_PASSWORD=from-dot-env\n")
    Path("compose.yaml").write_text(TEAM)
    override = {"services": {"db": {"ports": [f"127.0.0.1:{free_port()}:6379"]}}}
    Path("compose.override.yaml").write_text(json.dumps(override))
    ask = "redis-cli -a from-dot-env --no-auth-warning"
    system = SYSTEM | {
        "compose": ["compose.yaml", "compose.override.yaml"],
        "probe": SYSTEM["probe"] | {"redis": "redis://:from-dot-env@127.0.0.1:$PORT_DB"},
        "setup": "sh -c 'docker-compose config --services | grep -q worker'",
        "ready": f"docker-compose exec -T db {ask} set ready yes",
        "verify": "docker-compose exec -T worker test -e /built",
    }
    scenario = {"model": "service", "tiers": {"db": LONE["tiers"]["db"]}}
    scenario["tiers"]["db"] = scenario["tiers"]["db"] | {
        "deploys": {"every": "1 d", "costs": "9 s"}
    }
    arguments = *files(scenario, system), "--copies=2"
    own = ["docker-compose", "-p", THEIRS]
    subprocess.run([*own, "up", "-d"], check=True, capture_output=True)
    try:
        wait_for(lambda: docker("exec", f"{THEIRS}-db", *ask.split(), "set", "a", "1") == ["OK"])
        wait_for(lambda: "PONG" in subprocess.check_output([*own, "logs", "worker"], text=True))
        data = Path(*docker("volume", "inspect", "--format={{.Mountpoint}}", f"{THEIRS}-data"))

        def state():
            since = docker("inspect", "--format={{.State.StartedAt}}", f"{THEIRS}-db")
            keys = docker("exec", f"{THEIRS}-db", *ask.split(), "keys", "*")
            return checksum(data), checksum(Path("files")), since, keys, all_of_docker()

        before = state()
        Path("compose.yaml").write_text(f"name: {THEIRS}\n{TEAM}")  # 1.29 itself would refuse it
        done = cli("run", *arguments, "--cycles=2", "--out=out", "--json", timeout=300)
        result = json.loads(done.stdout)
        assert (result["status"], result["violations"]) == ("finished", []), done.stderr
        assert (result["options"]["copies"], state()) == (2, before)
        assert "PONG" in Path("out/logs/copy2/worker.log").read_text()
        assert "from-dot-env" not in done.stdout + done.stderr + stored_text("out")

        with started([*RUN, *arguments, "--out=killed"]) as run:
            wait_for(lambda: Path("killed/drills.jsonl").exists(), 120)
            run.kill()
        assert "removed volume" in cli("clean", "--system=system.yaml").stdout
        assert (state(), cli("clean").stdout) == (before, "nothing was left behind\n")
    finally:
        Path("compose.yaml").write_text(TEAM)
        subprocess.run([*own, "down", "-v", "-t0"], check=True, capture_output=True)
        docker("rmi", f"{THEIRS}/worker")


def test_a_volume_with_a_fixed_name_is_never_made_and_outlives_clean():
    write({"db": DB | {"volumes": ["data:/data"]}}, volumes={"data": {"name": THEIRS}})
    with started([*RUN, *files(LONE, SYSTEM), "--copies=1"]) as run:
        [project] = wait_for(
            lambda: docker("ps", '--format={{.Label "com.docker.compose.project"}}')
        )
        run.kill()
    assert THEIRS not in docker("volume", "ls", "-q")
    # As an earlier release left it: with the dead run's label, and the user's name.
    docker("volume", "create", f"--label=com.docker.compose.project={project}", THEIRS)
    assert f"removed volume {project}_data" in cli("clean").stdout
    assert docker("volume", "rm", THEIRS) == [THEIRS]


def test_bind_mounts_are_copied_with_their_owners_and_still_shared_within_the_copy(each_compose):
    Path("app/da$ta").mkdir(parents=True)
    Path("app/da$ta/row").write_text("theirs")
    Path("app/da$ta/link").symlink_to("row")
    Path("one.conf").write_text("one")
    with contextlib.suppress(PermissionError):
        os.chown("app/da$ta/row", 999, 999)
    long_form = {"type": "bind", "source": "./one.conf", "target": "/one.conf"}
    writer = IDLE | {"volumes": ["./app/da$$ta:/data", "./new:/new", "./made:/made", long_form]}
    write({"db": DB, "writer": writer, "reader": IDLE | {"volumes": ["./app:/app:ro"]}})
    before = checksum(Path("app"))
    with copy_of(setup="sh -c 'mkdir made; echo by setup >made/file'") as system:
        owner = inside(system, "writer", "stat", "-c%u", "/data/row")
        assert int(owner) == Path("app/da$ta/row").stat().st_uid
        script = "cat /made/file; for f in /data/link /new/x /one.conf; do echo +ours >>$f; done"
        assert inside(system, "writer", "sh", "-ec", script) == "by setup\n"
        assert inside(system, "reader", "cat", "/app/da$ta/row") == "theirs+ours\n"
    assert (checksum(Path("app")), Path("one.conf").read_text()) == (before, "one")
    assert not Path("new").exists()


def test_what_cannot_be_copied_is_listed_and_asked_for(each_compose):
    Path("big").mkdir()
    with open("big/file", "wb") as file:
        file.truncate(mounts.MOST_BYTES + 1)
    with socket.socket(socket.AF_UNIX) as server, volume(THEIRS) as data:
        server.bind("own.sock")
        used = ["theirs:/data", "disk:/disk", "./big:/big", "./own.sock:/own.sock:ro"]
        device = {"type": "none", "o": "bind", "device": str(Path("big").absolute())}
        volumes = {"theirs": {"external": True, "name": THEIRS}, "disk": {"driver_opts": device}}
        write({"db": DB | {"volumes": used}}, volumes=volumes)
        arguments = files(LONE, SYSTEM)
        with started([*RUN, *arguments], stdin=subprocess.PIPE) as run:  # as in CI: no answer comes
            assert run.wait(60) == 2
            said = run.stderr.read()
        for each in f"{THEIRS} is external", "disk is on a device", "larger than 1 GiB", "socket":
            assert each in said
        with pytest.raises(loopbed.InputError, match="yes=True"):
            loopbed.run("service.json", system="system.yaml")
        assert list(data.iterdir()) == []
        assert run_json(*arguments, "--yes", BRIEF)["options"]["copies"] == 1
        assert (list(data.iterdir()) != [], Path("big/file").exists()) == (True, True)


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"ready": "docker exec shop-db true"}, "holds 'shop-db'"),
        ({"ready": "sh ready.sh"}, "holds 'shop-db'"),
        ({"alive": "docker exec $MEMBER true"}, "holds 'db'"),
        ({"setup": "docker volume rm shop-data"}, "holds 'shop-data'"),
        ({"verify": "docker exec shop-db-1 true"}, "holds 'shop-db-1'"),
        ({"ready": "/usr/bin/docker-compose -p shop ps"}, "would reach your own stack"),
        ({"setup": ["sh", "-c", "sudo docker compose down -v"]}, "would reach your own stack"),
        ({"ready": "docker-compose -f c.yaml exec db redis-cli -p 6379 ping"}, None),
        ({"ready": "sh -c 'docker exec $(docker-compose ps -q db) true'"}, None),
        ({"ready": "docker exec $COMPOSE_PROJECT_NAME-db-1 true"}, None),
        ({"ready": "echo psql -U db"}, None),
    ],
)
def test_a_command_that_would_reach_the_users_stack_is_refused(keys, refusal):
    Path("ready.sh").write_text("set -e\ndocker exec -i shop-db true\n")
    services = {"db": DB | {"container_name": "db", "volumes": ["data:/data"]}}
    services["other"] = IDLE | {"container_name": "shop-db"}
    write(services, volumes={"data": {"name": "shop-data"}})
    done = cli("run", *files(LONE, SYSTEM | keys), "--dry-run")
    assert (done.returncode, (refusal or "") in done.stderr) == (2 if refusal else 0, True)


def test_scripts_reach_the_copy_however_they_name_the_project(each_compose):
    Path("files").mkdir()
    Path(".env").write_text(f"COMPOSE_PROJECT_NAME={THEIRS}\nCOMPOSE_FILE=c.yaml\n")
    Path("reset").write_text("set -a; . ./.env; docker-compose down -v -t0")
    run = f"docker-compose -p {THEIRS} -f c.yaml run --rm -T db touch /data/x /files/x"
    Path("Makefile").write_text(f"seed:\n\tsh reset\n\t{run}\nlook:\n\tdocker pause `cat id`")
    volumes = {"data": {"name": THEIRS}}
    write({"db": DB | {"volumes": ["data:/data", "./files:/files"]}}, volumes=volumes)
    subprocess.run(["docker-compose", "up", "-d"], check=True, capture_output=True)
    try:
        Path("id").write_text(*(theirs := docker("ps", "-q", "--no-trunc")))
        seeded = "docker-compose -f c.yaml exec -T db ls /data/x /files/x"
        run_json(
            *files(LONE, SYSTEM | {"setup": "make seed", "ready": seeded}), "--copies=1", BRIEF
        )
        done = cli(
            "run", *files(LONE, SYSTEM | {"verify": "make look", "patience": "2 s"}), "--copies=1"
        )
        assert (done.returncode, "of your own stack" in done.stderr) == (2, True), done.stderr
        assert docker("ps", "-q", "--no-trunc", "--filter=status=running") == theirs
        assert docker("exec", *theirs, "find", "/data", "/files", "-name", "x") == []
    finally:
        subprocess.run(["docker-compose", "down", "-v", "-t0"], check=True, capture_output=True)


def test_the_names_that_compose_gives_by_itself_work_in_a_copy(each_compose, monkeypatch):
    monkeypatch.setenv("COMPOSE_PROJECT_NAME", THEIRS)
    for name, base in {"base": "loopbed-base", "app": f"{THEIRS}-base"}.items():
        Path(name).mkdir()
        Path(name, "Dockerfile").write_text(f"FROM {base}\nRUN touch /{name}")
    built = {"command": "sleep 999", "init": True}
    services = {
        "db": DB,
        "base": built | {"build": "base"},
        "app": built | {"build": "app", "depends_on": ["base"], "scale": 2},
        "worker": IDLE | {"image": f"{THEIRS}-app"},
        "side": IDLE | {"pid": "service:db"},
    }
    write(services)
    names = " ".join(f"{THEIRS}-{each}" for each in ("app-1", "app-2", "db-1"))
    script = f"ls /base /app && test $(getent hosts {names} | cut -d' ' -f1 | sort -u | wc -l) = 3"
    ready = ["docker-compose", "exec", "-T", "worker", "sh", "-c", script]
    assert (
        run_json(*files(LONE, SYSTEM | {"ready": ready}), "--copies=1", BRIEF)["verdict"]
        == "agrees"
    )


def test_values_arrive_byte_for_byte(each_compose):
    values = awkward.values(1, 150)
    written = [each.replace("$", "$$") for each in values]
    show = "import json, os, sys; print(json.dumps([sys.argv[1:], {**os.environ}]))"
    show += "; import time; time.sleep(99)"
    environment = {f"V{n}": each for n, each in enumerate(written)}
    own = {"command": ["python3", "-uc", show, *written], "environment": environment}
    test = IDLE | {"command": ["sh", "-c", 'test "$$@" && echo same; sleep 99', "-", "a", "=", "a"]}
    write({"db": DB, "show": IDLE | own | {"labels": environment}, "test": test})
    with copy_of() as system:
        [(_, container)] = system._containers(["show"])
        words, variables = json.loads(wait_for(container.logs))
        assert words == values
        for found in variables, container.labels:
            assert [found[name] for name in environment] == values
        wait_for(lambda: "test: same" in system.last_lines())


def test_secrets_of_the_project_reach_no_output(each_compose):
    planted = {name: f"{name}-s3cr3t" for name in ("dot", "file", "env", "flag", "url", "shell")}
    Path(".env").write_text(f"DB_PASSWORD={planted['dot']}\n")
    Path("login.txt").write_text(f"{planted['file']}\n")
    Path("db.env").write_text(f"API_TOKEN={planted['env']}\n")
    script = "echo $$API_TOKEN $$1 $${STORE##*:} $$OTHER $$(cat /run/secrets/login)"
    db = DB | {
        "command": ["sh", "-c", f"{script}; redis-server --requirepass ${{DB_PASSWORD}} typo"],
        "env_file": "db.env",
        "environment": {"STORE": f"redis://:{planted['url']}@db", "OTHER": "$CI_KEY"},
        "secrets": ["login"],
    }
    db["command"] += ["--password", planted["flag"]]
    write({"db": db}, secrets={"login": {"file": "login.txt"}})
    env = os.environ | {"CI_KEY": planted["shell"]}
    done = cli("run", *files(LONE, SYSTEM), "--out=out", "--junit=j.xml", env=env)
    assert (done.returncode, '"***" "typo"' in done.stderr) == (4, True), done.stderr
    assert "*** *** ***@db *** ***" in Path("out/logs/copy1/db.log").read_text()
    assert "s3cr3t" not in done.stdout + done.stderr + stored_text("out", "j.xml")


def test_what_up_starts_a_copy_starts(each_compose, monkeypatch):
    Path("app").mkdir()
    Path("app/Dockerfile").write_text("FROM loopbed-base\nRUN touch /built")
    late = f"sh -c 'echo >>/tries; test $$(wc -l </tries) -gt 3 && exec {REDIS}'"
    db = DB | {"command": late, "restart": "always", "logging": {"driver": "none"}}
    services = {
        "db": db,
        "job": IDLE | {"command": "true", "restart": "always"},
        "app": {"build": "app", "image": f"{THEIRS}/app", "command": "sleep 999", "init": True},
        "same": IDLE | {"image": f"{THEIRS}/app", "profiles": ["extra"]},
    }
    if each_compose == "v2":
        optional = {"condition": "service_started", "required": False}
        services["flaky"] = IDLE | {"command": "false"}
        services["off"] = IDLE | {"profiles": ["off"], "env_file": "missing.env"}
        db["depends_on"] = {"flaky": optional, "off": optional}
    write(services)
    monkeypatch.setenv("COMPOSE_PROFILES", "extra" if each_compose == "v2" else "*")
    system = SYSTEM | {"verify": "docker-compose exec -T same test -e /built"}
    assert run_json(*files(LONE, system), "--copies=1", BRIEF)["verdict"] == "agrees"


def test_a_member_that_keeps_ending_after_a_kill_did_not_return():
    once = f"sh -c 'test -e /ran && exit 3; touch /ran; exec {REDIS}'"
    write({"db": DB, "spare1": DB | {"command": once, "restart": "always"}, "spare2": IDLE})
    scenario = service(["spare1", "spare2"])
    arguments = files(scenario, SYSTEM | {"patience": "2 s", "faults": ["kill"]})
    violation, *_ = run_json(*arguments, "--copies=3", code=1)["violations"]
    assert "spare1 keeps restarting" in violation["message"]


def test_a_fault_that_went_with_its_container_is_not_left_in_the_journal(each_compose):
    write({"db": DB, "a": IDLE, "b": IDLE})
    inside = "docker-compose exec -T $MEMBER"
    fault = {
        "break": "docker-compose kill $MEMBER a db",
        "mend": f"{inside} true",
        "landed": "true",
    }
    system = SYSTEM | {"commands": {"own": fault}, "faults": ["own"], "patience": "4 s"}
    system["members"] = {"a": ["a", "db"]}
    assert run_json(*files(service(), system), "--copies=1", code=1)["violations"]
    assert "broken" not in cli("clean").stdout


def test_an_up_that_waits_for_ever_is_ended():
    waits = {"job": {"condition": "service_completed_successfully"}}
    Path("c.yaml").write_text(
        yaml.dump({"services": {"db": DB | {"depends_on": waits}, "job": IDLE}})
    )
    done = cli("run", *files(LONE, SYSTEM | {"startup": "4 s"}), "--copies=1")
    assert (done.returncode, "`up` did not end in 4 s" in done.stderr) == (4, True), done.stderr

"""The database probes against real servers that misbehave."""

import asyncio
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import psycopg
import pytest

from drilling import BRIEF, files, planned, service
from loopbed_drills.running.prober import Prober
from loopbed_drills.system_file import read_system
from networks import need_namespaces
from support import cli, free_port, listening, need, run_json, started, wait_for

pytestmark = pytest.mark.drills


@contextlib.contextmanager
def own_postgres():
    """A server that is not loopbed's: its process id and its port."""
    need("pg_ctlcluster")
    *_, programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    port, user = free_port(), None if os.geteuid() else "postgres"
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL}
        subprocess.run([programs / "initdb", "-N", "-U", "me", "data"], check=True, **options)
        server = [programs / "postgres", "-D", "data", "-F", "-h", "127.0.0.1", "-k", "", "-p"]
        with subprocess.Popen([*server, str(port)], **options) as process:
            try:
                wait_for(lambda: listening(port))
                yield process.pid, port
            finally:
                process.send_signal(signal.SIGQUIT)


@pytest.fixture
def postgres():
    with own_postgres() as server:
        yield server


def ask(port, *statements):
    with psycopg.connect(f"postgresql://me@127.0.0.1:{port}/postgres", autocommit=True) as own:
        for each in statements:
            cursor = own.execute(each)
        return cursor.fetchone()[0]


def change(port, setting):
    ask(port, f"ALTER SYSTEM SET {setting}", "SELECT pg_reload_conf()")


def held(port):
    others = "backend_type = 'client backend' AND pid <> pg_backend_pid()"
    return ask(port, f"SELECT count(*) FROM pg_stat_activity WHERE {others}")


@contextlib.asynccontextmanager
async def probing(**probe):
    files(service(), {"processes": {"a": "true"}, "probe": probe})
    file = read_system(Path("system.yaml"))
    settings = planned(service(), timeout=file.probe.timeout)[1].settings
    async with file.probe.client({"LOOPBED_TABLE": "loopbed_t"}, Path()) as client:
        task = asyncio.create_task((prober := Prober(1, client, settings, str)).run())
        try:
            await until_served(prober)
            yield prober
        finally:
            task.cancel()
            await asyncio.wait([task])


async def until_served(prober):
    first = prober.next
    async with asyncio.timeout(20):
        while not prober.calm(first, 0.5):
            await asyncio.sleep(0.1)


@pytest.mark.parametrize(("connection", "seconds"), [("kept", 60), ("new", 6)])
async def test_commits_that_wait_for_a_standby_take_no_more_connections(
    postgres, connection, seconds
):
    _, port = postgres
    url = f"postgresql://me@127.0.0.1:{port}/postgres"
    async with probing(postgres=url, connection=connection) as prober:
        change(port, "synchronous_standby_names = 'missing'")
        counts, first = [], prober.next + 10
        for _ in range(seconds):
            await asyncio.sleep(1)
            counts.append(await asyncio.to_thread(held, port))
        print(connection, counts)
        assert max(counts) == counts[0] == 4
        # A commit whose wait was cancelled returns well, and must not count as acknowledged.
        assert len(prober.failures(first, prober.known)) == prober.known - first
        change(port, "synchronous_standby_names = ''")
        await until_served(prober)
        change(port, "synchronous_standby_names = 'missing'")
        await asyncio.sleep(0.5)
    async with read_system(Path("system.yaml")).probe.client({"LOOPBED_TABLE": ""}, Path()) as own:
        await own.remove("loopbed_t")
    assert ask(port, "SELECT to_regclass('loopbed_t')") is None
    wait_for(lambda: held(port) == 0, 5)


async def test_statements_that_cannot_be_cancelled_take_a_bounded_number(postgres):
    pid, port = postgres
    frozen = set()
    async with probing(postgres=f"postgresql://me@127.0.0.1:{port}/postgres", timeout="300 ms"):
        change(port, "synchronous_standby_names = 'missing'")
        try:
            for _ in range(100):  # as if the disk were stuck
                for each in psutil.Process(pid).children():
                    with contextlib.suppress(psutil.Error):
                        if "waiting for" in " ".join(each.cmdline()):
                            each.suspend()
                            frozen.add(each)
                await asyncio.sleep(0.05)
        finally:
            for each in frozen:
                each.resume()
    assert 4 <= len(frozen) <= 8


async def test_postgres_is_read_where_read_says_and_shows_a_row_twice(postgres):
    _, port = postgres
    ask(port, "CREATE DATABASE other", "SELECT 1")
    own, other = (f"postgresql://me@127.0.0.1:{port}/{name}" for name in ("postgres", "other"))
    with psycopg.connect(other) as connection:
        connection.execute("CREATE TABLE loopbed_t AS SELECT unnest(ARRAY[1, 2, 2, 3, 7]) AS n")
    async with probing(postgres=own, read={"postgres": other}) as prober:
        assert sorted(await prober.client.read()) == [1, 2, 2, 3, 7]


async def test_slow_commits_are_no_outage(postgres):
    _, port = postgres
    async with probing(postgres=f"postgresql://me@127.0.0.1:{port}/postgres") as prober:
        slow = "RETURNS trigger AS 'BEGIN PERFORM pg_sleep(0.5); RETURN NULL; END' LANGUAGE plpgsql"
        trigger = "CREATE TRIGGER slow AFTER INSERT ON loopbed_t EXECUTE FUNCTION slow()"
        ask(port, f"CREATE FUNCTION slow() {slow}", trigger, "SELECT 1")
        first = prober.next
        await asyncio.sleep(4)
        assert prober.failures(first, prober.next) == []
        assert set(range(first + 1, prober.known)) <= set(await prober.client.read())


async def test_the_probe_follows_a_primary_that_has_turned_read_only(postgres):
    _, first = postgres
    with own_postgres() as (_, second):
        hosts = f"127.0.0.1:{first},127.0.0.1:{second}"
        url = f"postgresql://me@{hosts}/postgres?target_session_attrs=read-write"
        async with probing(postgres=url) as prober:
            before = len(prober.failed)
            change(first, "default_transaction_read_only = on")
            await asyncio.sleep(0.5)
            await until_served(prober)
        assert len(prober.failed) - before <= 4
        assert ask(second, "SELECT count(*) FROM loopbed_t") >= 10


@pytest.mark.parametrize("login", [":$DB_PASSWORD", ":p@s/s%w"])
async def test_redis_gets_a_password_with_the_signs_of_a_url(login, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", "p@s/s%w")
    server = [need("redis-server"), "--bind", "127.0.0.1", "--port", port := free_port()]
    with started([*server, "--save", "", "--requirepass", "p@s/s%w"]):
        async with probing(redis=f"redis://{login}@127.0.0.1:{port}") as prober:
            assert len(await prober.client.read()) >= 10


def test_a_redis_cluster_is_followed_through_its_failovers():
    need("redis-server")
    need_namespaces()
    names = [f"n{n}" for n in range(1, 7)]
    server = (
        "redis-server --cluster-enabled yes --cluster-node-timeout 1000 --protected-mode no "
        "--dir $DIR --cluster-config-file $NAME.conf --dbfilename $NAME.rdb "
        "--repl-diskless-sync-delay 0"
    )
    nodes = " ".join(f"$HOST_{name.upper()}:6379" for name in names)
    create = f"sleep 1; redis-cli --cluster create {nodes} --cluster-replicas 1 --cluster-yes"
    system = {
        "network": "private",
        "processes": {name: {"command": server, "env": {"NAME": name}} for name in names}
        | {"create": ["sh", "-c", create]},
        "probe": {"redis": "redis://$HOST_N1", "every": "100 ms"},
        "ready": ["sh", "-c", "test $(redis-cli -h $HOST_N2 cluster slots | grep -c 6379) = 6"],
        "faults": ["pause"],
        "patience": "12 s",
    }
    scenario = service(["n1", "n5"], failover="4 s", serving="one", data_loss="any")
    [point] = run_json(*files(scenario, system), "--cycles=2", "--copies=3", code=3)["points"]
    singles = [each for each in point["drills"] if each["kind"] == "single"]
    assert not any(each["hang"] or each.get("problem") for each in point["drills"])
    assert 0.5 < max(each["outage"] for each in singles) < 6


def test_an_etcd_with_no_gateway_is_told_how_to_get_one():
    config = "data-dir: $DIR\\nlisten-peer-urls: http://127.0.0.1:$PORT_B\\n"
    config += "enable-grpc-gateway: false\\n"
    config += "".join(
        f"{k}-client-urls: http://127.0.0.1:$PORT_A\\n" for k in ("listen", "advertise")
    )
    script = f"printf '{config}' >$DIR/c.yaml; exec {need('etcd')} --config-file $DIR/c.yaml"
    system = {"processes": {"a": ["sh", "-c", script]}, "ports": ["a", "b"], "patience": "1 s"}
    arguments = files(service("a"), system | {"probe": {"etcd": "http://127.0.0.1:$PORT_A"}})
    done = cli("run", *arguments, "--copies=1", "--no-report")
    assert (done.returncode, "`enable-grpc-gateway: true`" in done.stderr) == (4, True)


@pytest.mark.parametrize("connection", ["kept", "new"])
def test_a_running_postgres_that_freezes_fails_its_probes_and_keeps_no_table(postgres, connection):
    pid, port = postgres
    url = f"postgresql://me@127.0.0.1:{free_port()},127.0.0.1:{port}/postgres"
    freeze = {
        step: f"sh -c 'kill -{name} {pid}; pkill -{name} -P {pid}'"
        for step, name in {"break": "STOP", "mend": "CONT"}.items()
    }
    probe = {"postgres": f"{url}?target_session_attrs=read-write", "connection": connection}
    system = {"commands": {"freeze": freeze}, "probe": probe | {"every": "100 ms"}}
    arguments = files(service("a"), system | {"blackout": True, "settle": "500 ms"})
    drill, *_ = run_json(*arguments, "--yes", BRIEF)["points"][0]["drills"]
    assert (drill["outage"] > 0, drill["lost"], drill["acknowledged"] > 0) == (True, 0, True)
    with psycopg.connect(url) as own:
        assert own.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'").fetchall() == []

"""What each key of a probe sends and accepts, and what a process is given."""

import asyncio
import base64
import contextlib
import json
import os
import pwd
import ssl
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web

from drilling import files, service, toy_system
from loopbed_drills.probes.answers import Unserved, parse_numbers
from loopbed_drills.system_file import read_system
from support import cli, free_port, need, run_json


def ask(probe, answer=None, numbers=(7,), tls=None):
    """Sends probes to a server of our own. Gives each request with its body and client's port."""
    port, seen = free_port(), []
    Path("system.yaml").write_text(f"processes: {{a: 'true'}}\nprobe:\n{probe}")

    async def handle(request):
        seen.append((request, await request.text(), request.transport.get_extra_info("peername")))
        return web.Response(**answer or {})

    async def run():
        runner = web.ServerRunner(web.Server(handle))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(runner.cleanup)
            own = read_system(Path("system.yaml")).probe.client({"PORT": str(port)}, Path())
            client = await stack.enter_async_context(own)
            for number in numbers:
                await client.send(number)

    asyncio.run(run())
    return seen


URL = "  http: http://127.0.0.1:$PORT/$NUMBER\n"


def test_json_is_sent_as_it_is_written():
    [(request, body, _)] = ask(URL + "  json: {Row-Id: $NUMBER, ok: true, n: [1.5, 'true', 007]}")
    assert (request.method, request.path, request.content_type) == (
        "POST",
        "/7",
        "application/json",
    )
    assert json.loads(body) == {"Row-Id": "7", "ok": True, "n": [1.5, "true", "007"]}


def test_a_number_in_the_environment_does_not_displace_the_probes(monkeypatch):
    monkeypatch.setenv("NUMBER", "theirs")
    assert ask(URL)[0][0].path == "/7"


@pytest.mark.parametrize(
    ("expect", "answer", "served"),
    [
        ("{}", {"headers": {"Set-Cookie": "x" * 50_000}}, True),
        ("{status: [401, 404]}", {"status": 404}, True),
        ("{status: 204}", {}, False),
        ("{body: süß}", {"text": "ganz süß", "charset": "latin-1"}, True),
        ("{body: ok}", {"text": "Sorry, an error"}, False),
        ("{body: ok}", {"text": "ok", "status": 500}, False),
    ],
)
def test_an_answer_is_served_only_if_it_is_as_expected(expect, answer, served):
    with contextlib.nullcontext() if served else pytest.raises(Unserved):
        assert ask(f"{URL}  expect: {expect}", answer)


@pytest.mark.parametrize(("connection", "count"), [("new", 3), ("kept", 1)])
def test_a_kept_connection_is_used_again(connection, count):
    seen = ask(f"{URL}  connection: {connection}", numbers=(1, 2, 3))
    assert len({peer for *_, peer in seen}) == count


def certified(name):
    make = "req -x509 -newkey rsa:2048 -nodes -keyout key -out ca.pem -subj /CN=test -addext"
    words = [need("openssl"), *make.split(), f"subjectAltName={name}"]
    subprocess.run(words, check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain("ca.pem", "key")
    return tls


def test_a_certificate_for_a_host_needs_its_name():
    tls, probe = certified("DNS:shop.test"), URL.replace("http:/", "https:/") + "  ca: ca.pem\n"
    [(request, *_)] = ask(probe + "  server_name: shop.test", tls=tls)
    assert request.host == "shop.test"
    for more, cause in ("", "as the probe's `server_name`"), ("  server_name: a.test", "mismatch"):
        with pytest.raises(Unserved, match=cause):
            ask(probe + more, tls=tls)


@pytest.mark.parametrize("password", ["p@s/s%41", "süß€"])
def test_a_password_in_the_url_is_sent_as_it_is(password, monkeypatch):
    monkeypatch.setenv("PW", password)
    [(request, *_)] = ask(URL.replace("//", "//me:$PW@"))
    assert base64.b64decode(request.headers["Authorization"][6:]).decode() == f"me:{password}"


def test_a_certificate_is_trusted_only_through_ca():
    tls = certified("IP:127.0.0.1")
    assert ask(URL.replace("http:/", "https:/") + "  ca: ca.pem", tls=tls)
    with pytest.raises(Unserved, match="certificate"):
        ask(URL.replace("http:/", "https:/"), tls=tls)


@pytest.mark.parametrize(
    "answer", [b"\xef\xbb\xbf1 2\r\n3\n", ' [1, "2", 3]', {1, 2, 3}, [b"1", 2, 3]]
)
def test_numbers_are_read_in_every_usual_form(answer):
    assert parse_numbers(answer) == [1, 2, 3]


@pytest.mark.parametrize("answer", ["<html>", '{"rows": [1]}', None, "[[1]]"])
def test_an_answer_with_no_numbers_is_no_empty_store(answer):
    with pytest.raises(Unserved, match="expected whole numbers"):
        parse_numbers(answer)


@pytest.mark.parametrize(
    ("probe", "shown"),
    [
        ({"postgres": "postgresql://me:s3cr%40t@127.0.0.1:$PORT_A/x"}, "me:***@127.0.0.1"),
        ({"postgres": "host=127.0.0.1 password=s3cr port=$PORT_A"}, "password=***"),
        ({"postgres": "postgres:/me:$DB_PASSWORD@" + "x" * 80}, "expected postgresql://"),
        ({"redis": "redis+sentinel://:s3cr@127.0.0.1:$PORT_A"}, "expected redis://"),
        ({"http": "htp://me:s3cr" + "t" * 80 + "@127.0.0.1"}, "expected http://"),
        ({"http": "http://127.0.0.1/?api_key=s3cr", "headers": {"X": "s3cr"}}, "X: ***"),
        ({"command": "true --password $DB_PASSWORD"}, "true --password ***"),
        ({"python": "driver.py:f"}, "No module named 'no_such_driver'"),
    ],
)
def test_a_dry_run_loads_the_probe_and_shows_no_password(probe, shown, monkeypatch):
    monkeypatch.setenv("DB_PASSWORD", "s3cr-from-outside")
    Path("driver.py").write_text("import no_such_driver")
    done = cli("run", *files(service(), toy_system(probe=probe)), "--dry-run", env=os.environ)
    said = done.stdout + done.stderr
    assert (shown in said, "s3cr" in said) == (True, False), said


@pytest.mark.parametrize(("kind", "module"), [("postgres", "psycopg"), ("redis", "redis")])
def test_a_missing_extra_gets_its_pip_line(kind, module):
    arguments = files(service(), toy_system(probe={kind: f"{kind}://127.0.0.1:$PORT_A"}))
    without = f"import sys; sys.modules[{module!r}] = None; from loopbed.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", without, "run", *arguments], capture_output=True)
    assert (done.returncode, f"-m pip install 'loopbed[{kind}]'".encode() in done.stderr) == (
        2,
        True,
    )


@pytest.mark.drills
def test_a_process_gets_its_env_and_its_user_and_logs_no_password():
    system = toy_system("a", setup="mkdir $DIR/made")
    script = "touch $DIR/made/x $DIR/y && echo $(id -u) $Pin-$DB_PASSWORD; exec sleep 1000"
    env = {"Pin": "007", "DB_PASSWORD": "s3cr3t"}
    system["processes"]["side"] = {"command": ["sh", "-c", script], "env": env, "user": "nobody"}
    [point] = run_json(*files(service("a"), system), "--copies=1", "--out=out")["points"]
    user = os.geteuid() or pwd.getpwnam("nobody").pw_uid
    assert Path("out/logs/copy1/side.log").read_text() == f"{user} 007-***\n"
    assert 0 < point["latency"]["median"] <= point["latency"]["p99"] < 3
    assert point["drills"][0]["latency"].keys() == {"median", "p99"}


APP = """
import http.server, socket, sys

class App(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        with socket.socket() as store:
            self.send_response(503 if store.connect_ex(("127.0.0.1", int(sys.argv[2]))) else 200)
        self.send_header("Content-Length", "0")
        self.end_headers()

http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), App).serve_forever()
"""
PROXY = """
global
    maxconn 100
listen app
    bind "127.0.0.1:$PORT_PROXY"
    timeout connect 1s
    timeout client 1h
    timeout server 1h
    timeout check 2s
    option httpchk GET /
    default-server inter 100ms fall 1 rise 1 {}
    server a "127.0.0.1:$PORT_APP_A" check
    server b "127.0.0.1:$PORT_APP_B" check
"""


@pytest.mark.drills
@pytest.mark.parametrize(
    ("connection", "option", "code"),
    [("new", "", 0), ("kept", "", 1), ("kept", "on-marked-down shutdown-sessions", 0)],
)
def test_a_kept_connection_stays_on_a_bad_server_until_haproxy_closes_it(connection, option, code):
    """Each server answers 503 once its own store is gone, and HAProxy sends it no new client."""
    need("haproxy")
    Path("app.py").write_text(APP)
    Path("proxy.cfg").write_text(PROXY.format(option))
    probe = {"http": "http://127.0.0.1:$PORT_PROXY/", "connection": connection, "timeout": "3 s"}
    system = toy_system(probe=probe, ports=["a", "b", "app-a", "app-b", "proxy"])
    system["processes"] |= {
        "app-a": "python -S app.py $PORT_APP_A $PORT_A",
        "app-b": "python -S app.py $PORT_APP_B $PORT_B",
        "proxy": "haproxy -db -f proxy.cfg",
    }
    result = run_json(*files(service(), system), "--copies=3", "--rarest=25%", code=code)
    assert {each["rule"] for each in result["violations"]} == ({"hang"} if code else set())

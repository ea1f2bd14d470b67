"""No secret that loopbed can know is printed or stored, and its own words stay whole."""

import base64
import html
import io
import json
import os
import random
import shlex
import stat
import sys
from pathlib import Path
from urllib.parse import quote

import pytest

import awkward
from drilling import files, service, toy_system
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.systems.logs import masked_lines
from support import cli, run_json, stored_text


@pytest.mark.parametrize(
    "place",
    [
        {"DB_PASSWORD": "s3cr3t"},
        {"Authorization": "Bearer s3cr3t"},
        {"Cookie": "theme=dark; session_id=s3cr3t"},
        {"credentials": {"pin": ["s3cr3t"]}},
        {"STORE": "redis://:s3cr3t@db:6379/0"},
        {"STORE": "https://s3cr3t@example.test/"},
        {"STORE": "host=db password=s3cr3t"},
        {"body": '{"user": "me", "password": "s3cr3t"}'},
        "http://example.test/?api_key=s3cr3t&page=2",
        "server --requirepass s3cr3t --port 1",
        "server\xa0--requirepass\xa0s3cr3t",
        "server --auth-token=s3cr3t",
        "kubectl create secret generic login --from-literal=password=s3cr3t",
        "docker run --env=DB_TOKEN=s3cr3t app",
        "java -Ddb.password=s3cr3t",
        "sh -c 'PGPASSWORD=s3cr3t psql; true'",
        "sh -c 'redis-cli -a s3cr3t; true'",
        {"DB_PW": "s3cr3t"},
        {"DSN": "root:s3cr3t@tcp(db:3306)/shop"},
        {"DSN": "jdbc:oracle:thin:scott/s3cr3t@db"},
        {"content": "[db]\npassword = s3cr3t\n"},
        "postgres:/app:s3cr3t@db/shop",
        "redis-cli AUTH s3cr3t",
        "redis-server --user app on >s3cr3t",
        ["psql", "-c", "CREATE USER app PASSWORD 's3cr3t'"],
        "mysql -uroot -ps3cr3t",
        ["curl", "-u", "me:s3cr3t"],
        ["curl", "-H", "X-Api-Key: s3cr3t"],
    ],
)
def test_a_secret_is_found_by_its_name_or_its_place(place):
    assert Secrets(found_in(place)).hide("got s3cr3t.") == "got ***."


def test_what_is_no_secret_stays():
    switches = {"AUTH_ENABLED": "1", "USE_TOKEN": "true", "GIT_AUTHOR_NAME": "me", "PWD": "/tmp"}
    others = ["postgresql://app@db/shop", "x --no-password --host db", {"KEY_FILE": "/run/key"}]
    others += ["redis:7@sha256:ab", "make >log"]
    text = "7 log 1 true me /tmp app --host /run/key http://host:80/users/@me"
    assert Secrets(found_in([switches, *others])).hide(text) == text


def test_a_short_secret_is_masked_as_a_whole_word():
    assert (
        Secrets(["abc"]).hide(r"abc abcd xabc pin=abc, a\nabc") == r"*** abcd xabc pin=***, a\n***"
    )


ESCAPES = [str, json.dumps, repr, quote, shlex.quote, html.escape, lambda s: repr(s.encode())]


@pytest.mark.parametrize("seed", range(40))
def test_a_secret_is_masked_in_its_escaped_forms_and_line_by_line(seed):
    rng = random.Random(seed)
    cores, lines = zip(*(awkward.secret(rng) for _ in range(rng.randint(1, 3))), strict=True)
    secret = "\n".join(lines)
    hide = Secrets(found_in({"A_KEY": secret})).hide
    for escape in ESCAPES:
        for said in escape(secret), json.dumps(escape(secret)), f"{escape(lines[-1])} alone":
            assert not any(core in hide(f"x {said} y") for core in cores), said
    basic = base64.b64encode(f"{'me'[: seed % 3]}:{secret}".encode()).decode()
    assert len(hide(basic).replace("*", "")) <= 8


@pytest.mark.parametrize("length", [65_530, 131_067, 200_000])
def test_no_cut_goes_through_a_secret(length):
    log = io.BytesIO(b"." * length + b"s3cr3t-word" + b"." * 99_999 + b"\nthen s3cr3t-word\ns3cr")
    text = masked_lines(log, 10**6, Secrets(["s3cr3t-word"]), is_last=False)
    assert (text.endswith("\nthen ***\n"), "s3" in text, "word" in text) == (True, False, False)


@pytest.mark.parametrize(
    "keys",
    [
        {"probe": "redis://:" + "s3cr3t" * 20 + "@127.0.0.1"},
        {"ready": "redis-cli --pass s3cr3t 'ping"},
        {"ready": ["redis-cli", "--pass", "s3cr3t", ["ping"]]},
        {"probe": {"http": "http://127.0.0.1/", "body": {"password": "s3cr3t"}}},
    ],
)
def test_a_refusal_quotes_no_secret(keys):
    done = cli("run", *files(service(), toy_system(**keys)), "--junit=j.xml")
    assert (done.returncode, "s3cr" in done.stderr + stored_text("j.xml")) == (2, False)


APP = """
import http.server, json, os, sys, urllib.parse
ran = os.path.exists(mark := os.environ["DIR"] + "/ran")
open(mark, "w").close()
known = [os.environ[name] for name in sorted(os.environ) if name.startswith("X_")] + sys.argv[2:]
for show in str, repr, json.dumps, urllib.parse.quote:
    print(*map(show, known), flush=True)
if ran or os.environ["CRASH"]:
    sys.exit(" ".join(known))

class App(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.headers, self.rfile.read(int(self.headers["content-length"])), flush=True)
        self.send_response(200)
        self.end_headers()

http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), App).serve_forever()
"""


@pytest.mark.drills
@pytest.mark.parametrize(("seed", "code"), [(1, 1), (2, 4), (3, 1)])
def test_planted_secrets_are_in_no_output_and_no_file(seed, code):
    rng, cores = random.Random(seed), ["q7z"]

    def planted(*, in_file=False):
        core, secret = awkward.secret(rng)
        cores.append(core)
        return secret.replace("$", "$$") if in_file else secret

    inherited = {
        "X_PASSWORD": planted(),
        "X_PIN_PASSWORD": "q7z",
        "X_TLS_KEY": f"{planted()}\n{planted()}\n",
        "X_STORE": f"postgresql://me:{quote(planted(), safe='')}@db/shop",
        "X_PLAIN": planted(),
        "CRASH": "yes" if code == 4 else "",
    }
    flags = ["--requirepass", planted(in_file=True), f"--token={planted(in_file=True)}"]
    command = [sys.executable, "app.py", "$PORT_A", *flags, "--password", "$X_PLAIN"]
    planted()
    probe = {
        "http": f"http://{cores[-1]}@127.0.0.1:$PORT_A/",
        "headers": {"X-Api-Key": planted(in_file=True)},
        "json": {"password": planted(in_file=True)},
    }
    own = {"a": {"command": command, "env": {"X_OWN_SECRET": planted(in_file=True)}}}
    Path("app.py").write_text(APP)
    arguments = files(service("a"), toy_system("a", processes=own, probe=probe, patience="2 s"))
    runs = [
        cli("run", *arguments, *more, env=os.environ | inherited)
        for more in (
            ["--dry-run"],
            ["--out=out", "--junit=j.xml", "--markdown=m.md", "--copies=1", "--verbose"],
        )
    ]
    assert [each.returncode for each in runs] == [0, code], runs[1].stderr
    said = "".join(each.stdout + each.stderr for each in runs) + stored_text("out", "j.xml", "m.md")
    assert ("***" in said, [core for core in cores if core in said]) == (True, [])
    modes = {stat.S_IMODE(each.stat().st_mode) for each in Path("out").glob("logs/**/*")}
    assert modes | {stat.S_IMODE(Path("out/logs").stat().st_mode)} == {0o600, 0o700}


@pytest.mark.drills
def test_loopbeds_own_words_are_never_masked():
    env = os.environ | {"A_PASSWORD": "kill", "B_PASSWORD": "web", "C_KEY": "code", "D_KEY": "a"}
    system = toy_system(verify="sh -c 'echo no code; exit 7'", patience="1 s")
    result = run_json(*files(service(), system), "--copies=1", code=1, env=env)
    told = "after a blackout of web (a, b) by kill, `verify` exited with code 7: no ***"
    assert result["violations"][0]["message"] == told


@pytest.mark.drills
@pytest.mark.parametrize(
    "noise", ["""yes '"redis://db:6379",' | tr -d '\\n' | head -c 1000000""", "yes | head -c 300M"]
)
def test_a_long_line_or_a_flood_does_not_hold_up_the_run(noise):
    system = toy_system("a")
    server = shlex.join(system["processes"]["a"]).replace("'", "")
    script = f"test -e $DIR/ran || {noise}; touch $DIR/ran; echo; echo $DB_PASSWORD; exec {server}"
    system["processes"]["a"] = ["sh", "-c", script]
    env = os.environ | {"DB_PASSWORD": "s3cr3t"}
    run_json(*files(service("a"), system), "--copies=1", "--out=out", env=env, timeout=60)
    assert Path("out/logs/copy1/a.log").read_text().rstrip().endswith("***")

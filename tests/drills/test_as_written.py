"""What the user wrote in a system file arrives as it was written."""

import json
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
import yaml

import awkward
from loopbed_drills.probes.postgres import _settings
from loopbed_drills.system_file import read_system
from loopbed_drills.words import expand_url

SHOW = [sys.executable, "-Sc", "import json, sys; print(json.dumps(sys.argv[1:]))"]
PLACES = {
    "ready: {}\nprocesses: {{a: x}}\nprobe: {{tcp: x}}": lambda file: file.ready,
    "processes:\n  a: {}\nprobe: {{tcp: x}}": lambda file: file.processes["a"].command,
    "processes:\n\ta:\n\t\tcommand: {}\nprobe: {{tcp: x}}": lambda f: f.processes["a"].command,
    "commands: {{a: {{break: x, mend: {}}}}}\nprobe: {{tcp: x}}": lambda f: f.commands["a"].mend,
    "processes: {{a: x}}\nprobe: {{command: {}}}": lambda file: file.probe.command,
}


def typed(word):
    """Bare where YAML allows that, as people type it."""
    try:
        is_bare = yaml.load(f"[{word}]", yaml.BaseLoader) == [word]
    except yaml.YAMLError:
        is_bare = False
    return word if is_bare else json.dumps(word, ensure_ascii=False).replace("\\t", "\t")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("place", PLACES)
def test_the_words_of_a_command_arrive_byte_for_byte(place, seed):
    values = [each for each in awkward.values(seed, 200) if "$" not in each]
    words = [*SHOW, *values]
    for command in f"[{', '.join(map(typed, words))}]", typed(shlex.join(words)):
        Path("system.yaml").write_text(place.format(command))
        given = PLACES[place](read_system(Path("system.yaml")))
        assert json.loads(subprocess.check_output(given.words({}))) == values


def test_a_body_and_what_is_expected_stay_text():
    probe = "{http: x, body: 1.10, expect: {body: 007, status: 200}, every: 1 s}"
    Path("system.yaml").write_text(f"processes:\n  a: sleep\xa01\nprobe: {probe}")
    file = read_system(Path("system.yaml"))
    assert (file.probe.body, file.probe.expect.body) == ("1.10", "007")
    assert file.processes["a"].command.written == ("sleep", "1")


def test_a_password_in_a_variable_arrives_as_it_is():
    for password in filter(None, awkward.values(4, 300)):
        variables = {"PW": password, "PORT_A": "1"}
        url = urlsplit(expand_url("http://me:$PW@db:$PORT_A/@a?key=$PW&b=1", variables))
        assert (unquote(url.password), url.hostname, url.path) == (password, "db", "/@a")
        assert parse_qs(url.query) == {"key": [password], "b": ["1"]}
        for written in "postgresql://me:$PW@db/shop", "host=db password=$PW user=me":
            assert _settings(written, variables)["password"] == password


@pytest.mark.parametrize(
    ("login", "password"),
    [
        ("me:p@ss", "p@ss"),
        (":p/ss", "p/ss"),
        ("me:100%", "100%"),
        ("me@example.test:a@b/c%d#e?f", "a@b/c%d#e?f"),
        ("me:p%40ss", "p@ss"),
    ],
)
@pytest.mark.parametrize("rest", ["127.0.0.1:1/users/@me", "db:1"])
def test_a_password_that_is_typed_into_a_url_arrives_too(login, password, rest):
    written = f"http://{login}@{rest}"
    for text in written, "$URL":
        url = urlsplit(expand_url(text, {"URL": written}))
        assert (unquote(url.password), url.port) == (password, 1)

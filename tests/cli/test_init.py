"""`loopbed init`, on Compose files as Compose reads them."""

import json
import os
import shlex
from pathlib import Path

import pytest
import yaml

import loopbed
from drilling import EXAMPLES
from loopbed.cli.init_command import initialise
from loopbed_drills.running.target import Target
from loopbed_drills.system_file import read_system
from loopbed_drills.systems.compose.layout import Layout
from loopbed_drills.systems.variables import STAND_IN, stand_ins
from support import cli, docker, need, need_base_image

WEB = {"image": "shop/web:2"}
PROXY = {"image": "nginx:1", "ports": ["8404:8404", "8080:80"]}


def compose(services, name="compose.yaml"):
    Path(name).write_text(json.dumps({"services": services}))


def drafted(*files):
    """The tiers and the system file that init writes."""
    need("docker-compose")
    initialise([Path(each) for each in files], None)
    scenario, system = (
        yaml.safe_load(Path(f"{n}.yaml").read_text()) for n in ("service", "system")
    )
    return scenario["tiers"], system


def target():
    return Target(
        read_system(Path("system.yaml")), loopbed.load("service.yaml").points[0].spec, None
    )


def moved():
    file = read_system(Path("system.yaml"))
    return Layout(file, STAND_IN, stand_ins(file)).moved


def test_a_proxy_and_a_scaled_service_need_no_edit(capsys):
    done = {"migrate": {"condition": "service_completed_successfully"}}
    compose(
        {
            "edge": PROXY | {"depends_on": ["web"]},
            "web": WEB | {"depends_on": done | {"db": {"condition": "service_started"}}},
            "db": {"image": "postgres", "ports": ["5432:5432"]},
            "migrate": WEB,
            "grafana": {"image": "grafana", "ports": ["3000:3000"]},
            "debug": WEB | {"profiles": ["debug"]},
        }
    )
    compose({"web": {"deploy": {"replicas": 3}}}, "compose.override.yaml")
    tiers, system = drafted()
    assert list(tiers) == ["edge", "web", "db"]
    assert tiers["web"]["members"] == ["web#1", "web#2", "web#3"]
    assert (tiers["web"]["failover"], "drill" in tiers["db"]) == ("unknown", False)
    assert system["compose"] == ["compose.yaml", "compose.override.yaml"]
    said = capsys.readouterr().out
    assert "Before you run it" not in said
    for left_out in "grafana and migrate, which no request", "lost writes", "network faults":
        assert left_out in said.partition("Left out:")[2]
    made = target()
    assert (made.warnings, made.why_one_copy) == ([], "")
    assert [(port.service, port.container) for port in moved().values()] == [("edge", "80")]


def test_a_lone_database_is_drilled_and_its_writes_are_read_back(capsys):
    compose({"db": {"image": "redis", "ports": ["6379:6379"]}, "worker": WEB})
    tiers, _ = drafted()
    settings = target().settings(0.05, 0.1)
    assert (list(tiers), list(settings.faults["db"]), settings.reads) == (
        ["db"],
        ["kill", "pause"],
        True,
    )
    assert "Before you run it" not in capsys.readouterr().out


def test_numbered_services_of_one_image_are_a_tier_whatever_their_names():
    services = dict.fromkeys(["app-10", "app-2", "no_a", "no_b", "x.y1", "x.y2"], WEB)
    services |= {"db1": {"image": "a"}, "db2": {"image": "b"}, "app": {"image": "c"}}
    compose(services | {"lb": {"image": "c", "ports": ["127.0.0.1:${PORT_FRONT}:81"]}}, "a $b.yml")
    tiers, system = drafted("a $b.yml")
    spared = [each["members"] for each in tiers.values() if "failover" in each]
    assert spared == [["app-2", "app-10"], ["no_a", "no_b"], ["x.y1", "x.y2"]]
    assert system["probe"] == {"http": "http://127.0.0.1:$PORT_FRONT/"}
    assert target().grows


def test_etcd_needs_a_majority_and_is_asked_at_every_member():
    compose({f"n{n}": {"image": "etcd:3", "ports": [f"{n}2379:2379"]} for n in (1, 2, 3)})
    tiers, system = drafted()
    assert (tiers["n"]["need"], tiers["n"]["serving"]) == (2, "one")
    assert len(system["probe"]["etcd"]) == len(moved()) == 3


@pytest.mark.parametrize(
    ("services", "asked"),
    [
        ({"w1": WEB | {"ports": ["81:80"]}, "w2": WEB}, "give system.yaml a `probe`"),
        ({"proxy": PROXY, "web": WEB}, "there is no failover to measure"),
        (
            {
                "lb": PROXY | {"image": "haproxy"},
                "pg1": {"image": "patroni"},
                "pg2": {"image": "patroni"},
            },
            "PGPASSWORD",
        ),
        (
            {"db": {"image": "redis", "ports": ["6379:6379"], "command": "--requirepass x"}},
            "set REDIS_PASSWORD",
        ),
        ({"proxy": PROXY, "web": WEB, "redis-exporter": WEB}, "faults in redis-exporter and web"),
        ({"lb": PROXY | {"devices": ["/dev/kvm"]}, "w1": WEB, "w2": WEB}, "A run will ask first"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for(services, asked, capsys):
    compose(services)
    drafted()
    assert asked in capsys.readouterr().out


HAPROXY = {"image": "haproxy", "ports": ["5000:5000"], "volumes": ["./lb.cfg:/lb.cfg:ro"]}
STORES = {"cache1": {"image": "redis"}, "cache2": {"image": "redis"}}


@pytest.mark.parametrize(
    ("services", "settings", "kind"),
    [
        ({"lb": PROXY, "web": WEB, **STORES}, "", "http"),
        ({"lb": HAPROXY, "web": WEB, **STORES}, "server a web:8000", "http"),
        ({"lb": HAPROXY, "web": WEB, **STORES}, "server a cache1:7000", "redis"),
        ({"lb": HAPROXY, "db": {"image": "postgres"}, "etcd": {"image": "etcd"}}, "", "postgres"),
        (
            {"lb": HAPROXY, "a1": WEB, "a2": WEB, **STORES},
            "server a a1:5432 # cache1:1",
            "postgres",
        ),
    ],
)
def test_a_proxy_speaks_the_protocol_of_what_stands_behind_it(services, settings, kind):
    Path("lb.cfg").write_text(settings)
    compose(services)
    assert list(drafted()[1]["probe"]) == [kind]


def test_the_files_are_those_of_compose_file_and_an_unlisted_override_is_named():
    compose({"lb": PROXY, "web": WEB}, "base.yml")
    compose({"web": {"scale": 2}}, "prod.yml")
    compose({"web": {"scale": 5}}, "compose.override.yml")
    Path(".env").write_text("COMPOSE_FILE='base.yml:prod.yml'  # not the override\n")
    tiers, system = drafted()
    assert (system["compose"], len(tiers["web"]["members"])) == (["base.yml", "prod.yml"], 2)
    Path("service.yaml").write_text(Path("service.yaml").read_text().replace("web#1", "web"))
    with pytest.raises(loopbed.InputError, match="no Compose service for the member 'web'"):
        target()
    tiers["web"] = {"mttf": "1 y", "repair": "1 h"}
    Path("service.yaml").write_text(json.dumps({"model": "service", "tiers": tiers}))
    left_out, whole = target().warnings
    assert left_out.startswith("compose.override.yml is left out")
    assert whole.startswith("web has 2 replicas, and is broken whole")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "there is no Compose file in"),
        ("services: [", "Compose cannot read the project"),
        (
            "services: {a: {image: $NO_SUCH_IMAGE}}",
            "line 1: the variable .NO_SUCH_IMAGE is not set",
        ),
    ],
)
def test_a_project_that_cannot_be_read_leaves_no_file(text, cause):
    if text:
        Path("compose.yaml").write_text(text)
    with pytest.raises(loopbed.InputError, match=cause):
        drafted()
    assert not {"service.yaml", "system.yaml"} & set(os.listdir())


@pytest.mark.parametrize("name", sorted(os.listdir(EXAMPLES)))
def test_an_example_is_copied_whole_and_overwrites_nothing(name):
    Path("system.yaml").write_text("mine")
    with pytest.raises(loopbed.InputError, match=r"overwrites nothing.* system.yaml already"):
        initialise([], name)
    assert (os.listdir(), Path("system.yaml").read_text()) == (["system.yaml"], "mine")
    os.remove("system.yaml")
    initialise([], name)
    assert loopbed.load("service.yaml").model == "service"
    for path in (EXAMPLES / name).glob("*.sh"):
        assert os.access(path.name, os.X_OK) >= os.access(path, os.X_OK)


CONFIG = """
global
    maxconn 100
resolvers docker
    nameserver docker 127.0.0.11:53
listen web
    mode http
    bind :80
    timeout connect 1s
    option httpchk GET /
    server-template web 2 web:8000 check inter 300ms resolvers docker init-addr none
"""


@pytest.mark.docker
def test_a_project_gets_from_init_to_a_measured_failover():
    need_base_image()
    Path("lb.cfg").write_text(CONFIG)
    base = {"image": "loopbed-base"}
    front = {"command": "haproxy -f /lb.cfg", "volumes": ["./lb.cfg:/lb.cfg:ro"]}
    web = {"command": "python3 -m http.server 8000 -d /srv", "deploy": {"replicas": 2}}
    compose({"front": base | front | {"ports": ["127.0.0.1:18080:80"]}, "web": base | web})
    before, command = docker("ps", "-aq"), cli("init").stdout.rpartition("Next: loopbed ")[2]
    Path("system.yaml").write_text(
        Path("system.yaml").read_text().replace(": 5 s", ": 1.5 s") + "patience: 12 s\n"
    )
    done = cli(*shlex.split(command), "--cycles=3", "--copies=5", "--json", timeout=300)
    [point] = json.loads(done.stdout)["points"]
    singles = [each for each in point["drills"] if each["kind"] == "single"]
    assert {each["fail"] for each in singles} == {"front", "web#1", "web#2"}
    assert 0.2 < point["measures"]["failover.web"]["measured"] < 10
    assert docker("ps", "-aq") == before

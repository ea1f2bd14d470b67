"""Real software whose ordinary settings break a promise, from YAML alone."""

import json
import shutil
from pathlib import Path

import pytest

from drilling import EXAMPLES, files, service
from networks import need_namespaces
from support import need, need_base_image, run_json

NGINX = """
events {{}}
http {{
    upstream web {{ {} }}
    server {{
        listen 80;
        location / {{ proxy_pass http://web; {} }}
    }}
}}
"""
DEFAULTS = NGINX.format("server web:8000;", "")
TIMEOUTS = "proxy_connect_timeout 200ms; proxy_read_timeout 200ms;"


@pytest.mark.docker
@pytest.mark.parametrize(
    ("config", "faults", "code"),
    [
        pytest.param(DEFAULTS, ["kill"], 1, id="defaults", marks=pytest.mark.verify),
        pytest.param(DEFAULTS, None, 1, id="all faults", marks=pytest.mark.verify),
        pytest.param(
            NGINX.format("server web:8000;", TIMEOUTS),
            None,
            0,
            id="timeouts",
            marks=pytest.mark.verify,
        ),
    ],
)
def test_nginx_goes_on_failing_requests_until_it_has_short_timeouts(config, faults, code):
    need_base_image()
    Path("nginx.conf").write_text(config)
    base = {"image": "loopbed-base", "init": True}
    front = {"command": "nginx -c /nginx.conf -g 'daemon off;'", "depends_on": ["web"]}
    front |= {"volumes": ["./nginx.conf:/nginx.conf:ro"], "ports": ["127.0.0.1::80"]}
    web = {"command": "python3 -m http.server 8000 -d /srv", "deploy": {"replicas": 2}}
    Path("c.yaml").write_text(json.dumps({"services": {"front": base | front, "web": base | web}}))
    system = {
        "compose": "c.yaml",
        "ports": ["front"],
        "probe": {"http": "http://127.0.0.1:$PORT_FRONT/"},
    }
    scenario = service(["web#1", "web#2"], failover="5 s", repair="30 min")
    arguments = files(scenario, system | ({"faults": faults} if faults else {}))
    result = run_json(*arguments, *["--copies=3"] * bool(faults), code=code, timeout=900)
    print(result["timing"], result["points"][0]["notes"])
    assert result["points"][0]["findings"][0]["checker"] in (
        ("outage", "hangs") if code else "probe"
    )


POSTGRES = (
    "sh -c 'cd $DIR; PATH=$PATH:$(ls -d /usr/lib/postgresql/*/bin | tail -n 1); "
    "test -d data || initdb -N -U me --wal-segsize 1 data; "
    'exec postgres -D data -h 127.0.0.1 -p $PORT_DB -k "" {}\''
)
UNSAFE = "-c synchronous_commit=off"


@pytest.mark.parametrize(
    ("option", "runs", "code"),
    [
        pytest.param(UNSAFE, 1, 1, marks=pytest.mark.drills),
        pytest.param(UNSAFE, 10, 1, marks=pytest.mark.verify),
        pytest.param("", 1, 0, marks=pytest.mark.verify),
    ],
)
def test_a_lone_postgres_loses_writes_without_synchronous_commit(option, runs, code):
    need("pg_ctlcluster")
    system = {
        "processes": {"db": {"command": POSTGRES.format(option), "user": "postgres"}},
        "ports": ["db"],
        "probe": {"postgres": "postgresql://me@127.0.0.1:$PORT_DB/postgres"},
    }
    arguments = files(service(["db"]), system)
    for seed in range(runs):
        result = run_json(*arguments, f"--seed={seed}", code=code, timeout=600)
        print(result["timing"], result["points"][0]["cycles"], result["points"][0]["notes"][0])
        assert [each["rule"] for each in result["violations"]] == ["data_loss"] * code


@pytest.mark.parametrize(
    ("read", "keys", "code"),
    [
        pytest.param("{serializable: true}", "patience: 8 s", 1, marks=pytest.mark.drills),
        pytest.param("{serializable: true}", "", 1, marks=pytest.mark.verify),
        pytest.param("{serializable: false}", "", 0, marks=pytest.mark.verify),
        pytest.param(None, "", 0, marks=pytest.mark.verify),
    ],
)
def test_etcd_is_never_stale_under_partitions_unless_its_reads_are_serializable(read, keys, code):
    need("etcd")
    need_namespaces()
    system = shutil.copytree(EXAMPLES / "etcd", Path("etcd")) / "system.yaml"
    text = system.read_text().replace("etcd --name", "etcd --pre-vote=true --name")
    text = text.replace("probe:", f"probe:\n  read: {read}") if read else text
    system.write_text(f"{text}faults: [partition]\n{keys}\n")
    promise = "--set=tiers.etcd.staleness=0s"
    result = run_json("etcd/cluster.yaml", f"--system={system}", promise, code=code, timeout=900)
    [point] = result["points"]
    print(result["timing"], point["notes"])
    assert [each["rule"] for each in result["violations"]] == ["staleness"] * code
    assert (point["measures"]["staleness.etcd"]["measured"] > 2) == bool(code)

"""System files of real stores with no spare, each with a probe that reads its writes back."""

import sys
from pathlib import Path

from drilling import service
from support import need

#: Stores each number that it is sent, with the `synchronous` that it is given.
_SQLITE = """
import http.server, os, sqlite3, sys
port, journal, synchronous = sys.argv[1:]
base = sqlite3.connect(os.environ["DIR"] + "/base", isolation_level=None)
base.executescript(f"PRAGMA journal_mode={journal}; PRAGMA synchronous={synchronous};")
base.execute("CREATE TABLE IF NOT EXISTS numbers (n PRIMARY KEY)")
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path[1:]:
            base.execute("INSERT OR IGNORE INTO numbers VALUES (?)", [int(self.path[1:])])
        rows = [] if self.path[1:] else base.execute("SELECT n FROM numbers")
        self.send_response(200), self.end_headers()
        self.wfile.write("".join(f"{n}\\n" for n, in rows).encode())
http.server.HTTPServer(("127.0.0.1", int(port)), Handler).serve_forever()
"""
STORE = service(["db"], serving="one")


def _system(command, probe, private, ports=("db",)):
    system = {"processes": {"db": command}, "ports": list(ports), "probe": probe}
    return system | {"settle": "1 s"} | ({"network": "private"} if private else {})


def redis(appendfsync, private=False):
    command = f"{need('redis-server')} --bind $HOST_DB --port $PORT_DB --protected-mode no"
    command += f" --dir $DIR --appendonly yes --appendfsync {appendfsync}"
    return _system(command, {"redis": "redis://$HOST_DB:$PORT_DB"}, private)


def postgres(setting, private=False):
    need("pg_ctlcluster")
    *_, programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    make = f"{programs}/initdb -N -U me; echo host all all all trust >>$PGDATA/pg_hba.conf"
    serve = f"{programs}/postgres -h $HOST_DB -p $PORT_DB -k '' -c {setting}"
    script = f"cd $DIR; test -d $PGDATA || {{ {make}; }}; exec {serve}"
    process = {"command": ["sh", "-c", script], "env": {"PGDATA": "$DIR/db"}, "user": "postgres"}
    return _system(process, {"postgres": "postgresql://me@$HOST_DB:$PORT_DB/postgres"}, private)


def etcd(private=False):
    own, peer = "http://$HOST_DB:$PORT_DB", "http://127.0.0.1:$PORT_PEER"
    command = f"{need('etcd')} --data-dir $DIR/db --listen-peer-urls {peer}"
    command += f" --listen-client-urls {own} --advertise-client-urls {own}"
    return _system(command, {"etcd": own}, private, ports=("db", "peer"))


def sqlite(journal, synchronous):
    url = "http://127.0.0.1:$PORT_DB/"
    command = [sys.executable, "-c", _SQLITE, "$PORT_DB", journal, synchronous]
    return _system(command, {"http": f"{url}$NUMBER", "read": {"http": url}}, False)

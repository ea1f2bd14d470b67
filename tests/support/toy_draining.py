"""A web server that needs a moment to start, and a client that tries each such server in turn.

With `drain` it ends when told to, but only after its requests under way; with `deaf` it does not.
"""

import http.server
import os
import signal
import sys
import threading
import time
import urllib.request


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        time.sleep(0.25)
        self.send_response(200)
        self.end_headers()


def ask(variables):
    """Only a refused request is safe to send again."""
    for name in sorted(name for name in variables if name.startswith("PORT_")):
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return opener.open(f"http://127.0.0.1:{variables[name]}/").close()
        except urllib.error.URLError as error:
            if not isinstance(error.reason, ConnectionRefusedError):
                raise
    return False


if __name__ == "__main__":
    port, manner = sys.argv[1:]
    with open(f"{os.environ['DIR']}/{port}.pid", "w") as file:
        file.write(str(os.getpid()))
    stop = threading.Event()
    if manner != "abrupt":
        signal.signal(signal.SIGTERM, lambda *_: manner == "drain" and stop.set())
    time.sleep(0.3)
    with http.server.ThreadingHTTPServer(("127.0.0.1", int(port)), _Handler) as server:
        server.daemon_threads, server.timeout = False, 0.02
        while not stop.is_set():
            server.handle_request()
        server.timeout = 0
        server.handle_request()

"""The entry point of the broker's container: Mosquitto on the container's private network."""

import os
import tempfile
from pathlib import Path

from loopbed_broker import mosquitto
from loopbed_core.system.environment import PASSWORD, USER

if __name__ == "__main__":
    credentials = os.environ.get(USER), os.environ.get(PASSWORD)
    command = mosquitto.command(Path(tempfile.mkdtemp()), "1883", *credentials)
    os.execv(command[0], command)

"""`python -m loopbed_node`: `loopbed node` with none of the heavy dependencies."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from loopbed_core.errors import LoopbedError
from loopbed_core.system.children import exit_with_parent
from loopbed_core.wire.mqtt import Address
from loopbed_node.hosting.loading import load_machine
from loopbed_node.serving.service import serve


def main() -> None:
    parser = argparse.ArgumentParser(prog="loopbed_node", description="One loopbed node.")
    parser.add_argument("--id", type=int, required=True)
    parser.add_argument("--broker", required=True)
    parser.add_argument("--group", default="default")
    parser.add_argument("--machine")
    parser.add_argument("--wait", type=float, default=0, help="seconds to wait for the broker")
    parser.add_argument("--child", action="store_true", help="end when standard input closes")
    parser.add_argument("--connected-file", type=Path, help="exists while it is connected")
    options = parser.parse_args()
    if options.child:
        exit_with_parent()
    try:
        machine = load_machine(options.machine) if options.machine else None
        serve(
            options.id,
            Address.parse(options.broker),
            options.group,
            machine,
            options.wait,
            options.connected_file,
        )
    except LoopbedError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

"""A program that takes on a seccomp filter, sends its listener away, and becomes a command.

It runs whenever a member starts, so it imports as little as it can.
"""

import _socket
import ctypes
import os
import struct
import sys

_PR_SET_NO_NEW_PRIVS, _SET_MODE_FILTER = 38, 1
#: With the second flag, which is from Linux 5.19, only a fatal signal ends a call that is held.
_NEW_LISTENER, _WAIT_KILLABLE = 8, 32
#: Or some kernels would slow the member down, to guard against speculation.
_SPEC_ALLOW = 4


def main(inbox: str, name: str, seccomp: str, program: str, *command: str) -> None:
    libc, code = ctypes.CDLL(None, use_errno=True), bytes.fromhex(program)
    instructions = ctypes.create_string_buffer(code)
    described = struct.pack("HP", len(code) // 8, ctypes.addressof(instructions))
    libc.prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
    listener = libc.syscall(
        int(seccomp), _SET_MODE_FILTER, _NEW_LISTENER | _WAIT_KILLABLE | _SPEC_ALLOW, described
    )
    if listener < 0:
        sys.exit(f"seccomp: {os.strerror(ctypes.get_errno())}")
    line = _socket.socket(fileno=int(inbox))
    rights = _socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("i", listener)
    line.sendmsg([os.fsencode(name)], [rights])
    line.close()
    os.execv(command[0], command)


if __name__ == "__main__":
    main(*sys.argv[1:])

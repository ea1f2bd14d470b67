"""The command line in a process of its own, forked from one that has done the slow imports."""

import multiprocessing
import os
import subprocess
import tempfile

from loopbed_orchestrator.models.loop.measuring import soak

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "loopbed.cli",
        "loopbed.cli.runs",
        "loopbed.api",
        "loopbed_analysis.showing.report",
        "loopbed_orchestrator.models.loop.measuring.soak",
        "scipy.integrate",
    ]
)


def _command(arguments, cwd, env, outputs, life):
    from loopbed.cli.app import main

    soak.LIFE = life  # as the fixture `short_lives` has it
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    main(lambda: arguments)


def run_forked(arguments, timeout, cwd=None, env=None):
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        setting = cwd or os.getcwd(), dict(env or os.environ), (out.name, err.name)
        process = _FORKS.Process(target=_command, args=(arguments, *setting, soak.LIFE))
        process.start()
        try:
            process.join(timeout)
            assert process.exitcode is not None, f"no end after {timeout} s: {err.read()}"
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, out.read(), err.read())

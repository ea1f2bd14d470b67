"""The command line. Each command imports what it needs, so that starting is quick."""

import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from loopbed.cli.arguments import AsJson, opt, values_of, without
from loopbed.cli.fit_command import fit
from loopbed_core import __version__
from loopbed_core.errors import InputError, LoopbedError, complain, crash, option

if TYPE_CHECKING:
    from loopbed_analysis.result import Result
    from loopbed_core.scenarios.scenario import Scenario

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 agrees, 1 differs, 2 bad input, 3 inconclusive, "
    "4 the broker, a node, Docker or the drilled system failed, 130 interrupted.",
)


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML or JSON file, or a built-in name.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Settings = Annotated[
    list[str] | None, opt("KEY=VALUE", "Override a key, and drop a sweep over it.", "--set")
]
Junit = Annotated[Path | None, opt("FILE", "Also write the verdicts as JUnit XML.")]
Markdown = Annotated[Path | None, opt("FILE", "Also write a summary, for a pull request.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Print all that drills found.")]
Out = Annotated[Path | None, opt("DIR", "Default: runs/<time>-<name>.")]
NodeCommand = Annotated[list[str] | None, opt("N=COMMAND", "Your own program as node N.")]
Workers = Annotated[int | None, opt("N", "Local cores, for sim. Default: all.")]
Scheduler = Annotated[str | None, opt("ADDRESS", "A Dask cluster, for sim.")]
Machine = Annotated[str | None, opt("MODULE:CLASS", "Your own node logic.")]
System = Annotated[Path | None, opt("FILE", "The real system to drill, for a service.")]
Yes = Annotated[
    bool, typer.Option("--yes", help="Do not ask before using what is not a copy's own.")
]


_OUTPUTS = ("junit", "markdown", "no_report", "verbose", "as_json")


def _version(wanted: bool) -> None:
    if wanted:
        print(f"loopbed {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Emulate failover networks over MQTT, and judge their availability against a model."""


def _load(scenario: str, settings: list[str] | None) -> "Scenario":
    from loopbed.scenarios.loading import load, parse_settings

    return load(scenario, **parse_settings(settings or []))


def _print(result: "Result", as_json: bool) -> None:
    from loopbed.cli.terminal import print_result

    print_result(result, as_json)


@app.command()
def run(
    scenario: ScenarioName = "loop-networks",
    settings: Settings = None,
    on: Annotated[
        str | None,
        opt("WHERE", "local (default): a process per node; sim: no broker; docker; external."),
    ] = None,
    broker: Annotated[
        str | None, opt("WHICH", "embedded (default), mosquitto, or mqtt[s]://HOST:PORT.")
    ] = None,
    group: Annotated[str | None, opt("NAME", "The topic prefix. Default: random.")] = None,
    seed: Annotated[int | None, opt("N", "Chosen and printed if absent.")] = None,
    precision: Annotated[str | None, opt("2%", "The half-width to reach.")] = None,
    tolerance: Annotated[str | None, opt("5%", "The band round the prediction.")] = None,
    one_sided: Annotated[
        bool, typer.Option("--one-sided", help="Being better than predicted agrees too.")
    ] = False,
    budget: Annotated[str | None, opt("10min", "The wall time for each point.")] = None,
    cycles: Annotated[str | None, opt("N", "A fixed effort for each point instead.")] = None,
    sampling: Annotated[
        str | None, opt("HOW", "auto (default) makes rare failures common; plain does not.")
    ] = None,
    clock: Annotated[str | None, opt("WHICH", "virtual (default) or real.")] = None,
    speed: Annotated[
        str | None, opt("X", "Emulated seconds to a real one. Default: a hop lasts 0.2 s.")
    ] = None,
    machine: Machine = None,
    node_command: NodeCommand = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    system: System = None,
    copies: Annotated[
        str | None, opt("N", "Copies of it to drill side by side. Default: as many as fit.")
    ] = None,
    rarest: Annotated[
        str | None, opt("10%", "Drill until a flaw in this share of failovers would show.")
    ] = None,
    yes: Yes = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the system's commands, and run none.")
    ] = False,
    out: Out = None,
    junit: Junit = None,
    markdown: Markdown = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
    as_json: AsJson = False,
) -> None:
    """Emulate or drill a scenario, and judge it by its model."""
    given = without(locals(), "scenario", "settings", "out", *_OUTPUTS)
    from loopbed.cli import runs

    outputs = runs.Outputs(junit, markdown, as_json, not no_report, verbose)
    raise typer.Exit(runs.run(_load(scenario, settings), given, out, outputs))


@app.command()
def resume(
    folder: Folder,
    machine: Machine = None,
    node_command: NodeCommand = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    system: System = None,
    yes: Yes = False,
    junit: Junit = None,
    markdown: Markdown = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
    as_json: AsJson = False,
) -> None:
    """Finish an interrupted run."""
    given = without(locals(), "folder", *_OUTPUTS)
    from loopbed.cli import runs

    outputs = runs.Outputs(junit, markdown, as_json, not no_report, verbose)
    raise typer.Exit(runs.resume(folder, given, outputs))


@app.command()
def repeat(
    folder: Folder,
    number: Annotated[int, typer.Argument(metavar="N", help="The drill's number in the report.")],
    system: System = None,
    yes: Yes = False,
    out: Out = None,
    junit: Junit = None,
    markdown: Markdown = None,
    no_report: NoReport = False,
    verbose: Verbose = False,
    as_json: AsJson = False,
) -> None:
    """Make one drill of a run again."""
    from loopbed.cli import runs

    outputs = runs.Outputs(junit, markdown, as_json, not no_report, verbose)
    raise typer.Exit(runs.repeat(folder, number, {"system": system, "yes": yes}, out, outputs))


@app.command()
def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A run's folder.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="Another, of the same model.")],
    tolerance: Annotated[str, opt("5%", "By how much AFTER may be worse.")] = "5%",
    markdown: Markdown = None,
    as_json: AsJson = False,
) -> None:
    """Show two runs side by side; exit with 1 if AFTER is worse."""
    from loopbed.cli.comparing import compare_runs

    raise typer.Exit(compare_runs(before, after, tolerance, markdown, as_json))


@app.command()
def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Compose files or manifests. Default: those here."
        ),
    ] = None,
    example: Annotated[str | None, opt("NAME", "Copy an example instead, such as haproxy.")] = None,
) -> None:
    """Write the two files that drill a Compose project or manifests."""
    from loopbed.cli.init_command import initialise

    initialise(files or [], example)


@app.command()
def predict(scenario: ScenarioName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Give the prediction alone."""
    from loopbed import api

    _print(api.predict(_load(scenario, settings)), as_json)


@app.command()
def solve(
    scenario: ScenarioName,
    key: Annotated[str, opt("KEY", "The numeric key to find, such as delay.", "--for")],
    target: Annotated[str, opt("MEASURE=VALUE", "Such as unavailability=1e-5, or mttf=10y.")],
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Find the value of one key that meets a target."""
    from loopbed import solving

    _print(solving.solve(_load(scenario, settings), key, target), as_json)


app.command()(fit)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="The one to print.")] = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema.")] = False,
    system_schema: Annotated[
        bool, typer.Option("--system-schema", help="Print the JSON Schema of a system file.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the built-in scenarios, or print one to copy."""
    from loopbed.scenarios.loading import builtin, builtins
    from loopbed_core.scenarios.document import parse_document
    from loopbed_core.scenarios.schema import json_schema

    def data(path: Path) -> Any:
        return parse_document(path.read_text("utf-8"), path.stem).data

    if schema:
        print(json.dumps(json_schema(), indent=1))
    elif system_schema:
        from loopbed_drills import system_file

        print(json.dumps(system_file.json_schema(), indent=1))
    elif name:
        path = builtin(name)
        print(json.dumps(data(path), indent=1) if as_json else path.read_text("utf-8").rstrip())
    else:
        titles = {each: data(path)["title"] for each, path in builtins().items()}
        width = max(map(len, titles))
        lines = (f"{each:{width}}  {title}" for each, title in titles.items())
        print(json.dumps(titles, indent=1) if as_json else "\n".join(lines))


@app.command()
def report(
    folder: Folder,
    figures: Annotated[
        str | None, opt("svg|png|pdf", "Also save each figure, in DIR/figures.")
    ] = None,
) -> None:
    """Draw a run's report again."""
    from loopbed_analysis.showing.figures.canvas import FORMATS
    from loopbed_analysis.showing.report import write_report
    from loopbed_core.units import parse_choice

    form = figures and option("figures", figures, lambda value: parse_choice(value, FORMATS))
    print(write_report(folder, form))


@app.command()
def serve(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder of runs, or one run's.")
    ] = Path("runs"),
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 picks a free one.")
    ] = 8765,
    playground: Annotated[
        bool, typer.Option("--playground", help="Also start a loop to break by clicking.")
    ] = False,
) -> None:
    """Serve a web page of finished and running runs."""
    from loopbed_analysis.showing.web import server
    from loopbed_core.system.tasks import run_loop

    if folder != Path("runs") and not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    toy = None
    if playground:
        from loopbed_orchestrator.models.loop.playground import Playground

        toy = Playground()
    elif hasattr(os, "nice"):
        os.nice(10)  # so that watching a run takes no time from it
    run_loop(server.serve(folder, "127.0.0.1", port, toy))


@app.command()
def node(
    number: Annotated[int, typer.Option("--id", min=1, max=256, help="Its place in the loop.")],
    broker: Annotated[str, opt("URL", "mqtt[s]://HOST:PORT")],
    group: Annotated[str, typer.Option(metavar="NAME", help="The topic prefix.")] = "default",
    machine: Machine = None,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the broker.")] = 5,
) -> None:
    """Serve as one node, for any number of runs."""
    from loopbed_core.wire.mqtt import Address
    from loopbed_node.hosting.loading import load_machine
    from loopbed_node.serving.service import serve

    serve(number, Address.parse(broker), group, load_machine(machine) if machine else None, wait)


@app.command()
def clean(
    system: Annotated[
        Path | None, opt("FILE", "Also undo what killed drills of this system file did.")
    ] = None,
    yes: Yes = False,
) -> None:
    """Remove what killed runs left behind, and nothing else."""
    from loopbed.cli.cleaning import clean_up

    clean_up(system, yes)


def _refuse_in_junit(words: list[str], cause: str) -> None:
    """The file is looked for among the bare words, since they may be what was refused."""
    named = values_of("--junit", words)
    if named and not named[-1].startswith("-") and words[0] in ("run", "resume", "repeat"):
        from loopbed.cli.junit import write_error

        write_error(Path(named[-1]), "refused", cause)


def main(arguments: Callable[[], list[str]] | None = None) -> None:
    # `docker stop`, a cancelled CI job and a closed terminal all end a run as Ctrl-C does.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    words: list[str] = []
    try:
        words = arguments() if arguments else sys.argv[1:]
        app(words if arguments else None, prog_name="loopbed")
    except Exception as failure:
        error = failure if isinstance(failure, LoopbedError) else crash(failure)
        complain(str(error))
        _refuse_in_junit(words, str(error))
        sys.exit(error.exit_code)
    except SystemExit as ending:
        # Typer exits from within its handler of a usage error, which it has printed.
        if usage_error := getattr(ending.__context__, "format_message", None):
            _refuse_in_junit(words, usage_error())
        if isinstance(
            ending.__context__, BrokenPipeError
        ):  # it would exit with 1, as for `differs`
            sys.exit(LoopbedError.exit_code)
        raise
    except KeyboardInterrupt:
        sys.exit(130)

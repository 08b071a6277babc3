"""The command line. Commands import what they need when called, so that `--help` is quick."""

import io
import sys

import typer

from phasekit.commands import analyze, bids, check, inspect, monitor, new, power, run, simulate
from phasekit.commands.options import with_verbosity
from phasekit.core.failures import report_failure

app = typer.Typer(
    help="Experiments and analyses on how the phase of brain rhythms shapes perception.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.demo,
    run.run,
    check.check,
    monitor.monitor,
    analyze.analyze,
    inspect.inspect,
    bids.bids,
    simulate.simulate,
    power.power,
    new.new,
):
    app.command()(with_verbosity(command))
app.command("compile")(with_verbosity(run.compile_))
app.callback()(with_verbosity(lambda: None))


def main() -> None:
    """Run a command. Bad input or a missing device gives a short message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page lacks some of our signs.
    try:
        app()
    except Exception as error:
        sys.exit(report_failure(error))

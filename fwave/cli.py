"""The command line: its commands, and how their failures are reported."""

import gc
import io
import logging
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer
from typer import Option

from fwave.commands import (
    analyze,
    broker,
    cohort,
    demo,
    inspect,
    monitor,
    plan,
    protocols,
    replay,
    review,
    schema,
    simulate,
    streams,
    study,
)
from fwave.runtime import BAD_INPUT, DONE, FAILED, log_to_stderr

log = logging.getLogger(__name__)

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    monitor.monitor,
    analyze.analyze,
    inspect.inspect,
    review.review,
    protocols.protocols,
    cohort.cohort,
    study.study,
    plan.plan,
    replay.replay,
    simulate.simulate,
    schema.schema,
    streams.streams,
    broker.broker,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from fwave import __version__

        print(f"fwave {__version__}")
        raise typer.Exit


@app.callback()
def fwave(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Monitor atrial f-waves and their modulation by breathing.

    For research: this is not a medical device.
    """


def main() -> NoReturn:
    """Run a command, and turn whatever goes wrong into one line and an exit status."""
    # Before NumPy loads: BLAS threads gain nothing on small matrices, and spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # imports and messages make many objects, and hardly any cycles
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    log_to_stderr()
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="fwave", standalone_mode=False) or DONE
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "fwave"
        log.error("%s; see '%s --help'", error.format_message().rstrip("."), command)
        status = BAD_INPUT
    except Exception as error:
        status = _report(error)
    if status == 128 + signal.SIGINT:  # Typer's word for KeyboardInterrupt
        log.error("interrupted")
        status = FAILED
    gc.freeze()  # spares a last collection of everything
    sys.exit(status)


def _report(error: Exception) -> int:
    from dsp import InputError

    if isinstance(error, InputError):
        log.error("%s", error)
        return BAD_INPUT
    if os.environ.get("FWAVE_DEBUG"):
        raise error
    log.error("%s: %s; set FWAVE_DEBUG=1 to see where", type(error).__name__, error)
    return FAILED

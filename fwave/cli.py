"""The command line. Each command imports what it needs, so that --help needs nothing."""

import gc
import logging
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from fwave.commands.options import (
    BROKER_OPTIONS,
    FILE_OPTIONS,
    MESSAGE_OPTIONS,
    Config,
    Duration,
    GivenOptions,
    Lead,
    Protocol,
    Start,
    group,
    number,
)
from fwave.runtime import BAD_INPUT, DONE, FAILED, log_to_stderr, run

if TYPE_CHECKING:
    from fwave.config.plan import Options

log = logging.getLogger(__name__)

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _options(
    config: Path | None, protocol: str | None, device: GivenOptions, **others: Any
) -> "Options":
    from fwave.config.config_file import load_device, load_settings
    from fwave.config.plan import Options
    from fwave.config.protocol_files import load_protocol

    loaded = None if protocol is None else load_protocol(protocol)
    return Options(
        settings=load_settings(config),
        protocol=loaded,
        device=load_device(config, device),
        **others,
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fwave {version('fwave')}")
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


@app.command()
def demo(duration: Duration = None) -> int:
    """Show a simulated patient in AF going through a short protocol."""
    from fwave.commands.demo import demo

    return run(lambda stop: demo(stop, duration_s=duration))


@app.command()
@group("access", BROKER_OPTIONS)
@group("device", FILE_OPTIONS | MESSAGE_OPTIONS)
def monitor(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="lsl:, lsl:NAME, mqtt://HOST[:PORT]/TOPIC or a file.")
    ],
    bed: Annotated[
        str | None, Option(metavar="NAME", help="The bed's name. Default: from the source.")
    ] = None,
    publish: Annotated[
        list[str] | None,
        Option(metavar="TARGET", help="lsl:NAME or mqtt://HOST[:PORT][/PREFIX]. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the results and the raw recording here.")
    ] = None,
    protocol: Protocol = None,
    markers: Annotated[
        str | None, Option(metavar="lsl:NAME", help="Take phases and marks from this LSL stream.")
    ] = None,
    lead: Lead = None,
    duration: Duration = None,
    speed: Annotated[float | None, number("X", "Play a file at X times real time.")] = None,
    forget_after: Annotated[
        float | None, number("SECONDS", "On a ward, end a bed after this silence. Default: 60.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option(
            metavar="N", min=1, max=64, help="On a ward, analyse on N cores. Default: all, up to 4."
        ),
    ] = None,
    config: Config = None,
    *,
    device: GivenOptions,
    access: GivenOptions,
) -> int:
    """Analyse a stream as it arrives.

    Shows the dashboard on a terminal, and otherwise prints a line of JSON for each second.
    A topic with +, as in fwave/+/ecg, is a ward: each match is a bed.
    """
    from fwave.config.config_file import load_access
    from fwave.wiring.bed import monitor

    options = _options(config, protocol, device, bed=bed, lead=lead)
    return run(
        lambda stop: monitor(
            stop,
            source,
            options,
            access=load_access(config, access),
            markers=markers,
            publish=publish or (),
            out=out,
            duration_s=duration,
            speed=speed,
            forget_after_s=forget_after,
            jobs=jobs,
        )
    )


@app.command()
@group("device", FILE_OPTIONS)
def analyze(
    recordings: Annotated[
        list[Path],
        Argument(metavar="RECORDING...", help="WFDB, EDF, BDF, XDF, ISHNE or text files."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Write DIR/<file stem>/ for each.")],
    protocol: Protocol = None,
    start: Start = None,
    next_s: Annotated[
        list[float] | None,
        Option("--next", metavar="SECONDS", help="When the operator ended a phase. Repeatable."),
    ] = None,
    lead: Lead = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings at a time. Default: one a core.")
    ] = None,
    config: Config = None,
    *,
    device: GivenOptions,
) -> int:
    """Analyse recordings into result folders."""
    from fwave.commands.analyze import analyze

    options = _options(
        config, protocol, device, lead=lead, start_s=start, next_s=tuple(next_s or ())
    )
    return analyze(recordings, out, options, jobs=jobs)


@app.command()
def protocols(
    name: Annotated[
        str | None, Argument(metavar="[NAME|FILE]", help="One to print, or your own to check.")
    ] = None,
) -> None:
    """List the built-in protocols, or print one to copy."""
    from fwave.config.protocol_files import show_protocols

    show_protocols(name)


@app.command()
def cohort(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Result folders.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("cohort"),
) -> int:
    """Compare phases across result folders."""
    from fwave.cohort import cohort

    return cohort(folders, out)


@app.command()
@group("access", BROKER_OPTIONS)
@group("device", FILE_OPTIONS)
def replay(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="Any file that analyze reads.")],
    to: Annotated[str, Option(metavar="TARGET", help="lsl:NAME or mqtt://HOST[:PORT]/TOPIC.")],
    speed: Annotated[float, number("X", "Play at X times real time.")] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Start over at the end.")] = False,
    config: Config = None,
    *,
    device: GivenOptions,
    access: GivenOptions,
) -> None:
    """Send a recording as if it were a device."""
    from fwave.config.config_file import load_access, load_device
    from fwave.tools import replay
    from replay_tools.players.playback import Playback
    from replay_tools.readers import open_recording
    from streamer.address import parse_replay_target

    target = parse_replay_target(to, load_access(config, access))
    opened = open_recording(recording, load_device(config, device))
    run(lambda stop: replay(stop, Playback(opened, speed=speed, repeat=loop), target))


@app.command()
def simulate(
    out: Annotated[Path, Argument(metavar="OUT", help="The WFDB record to write, as NAME.hea.")],
    duration: Annotated[float, number("SECONDS", "Its length.")] = 300.0,
    seed: Annotated[int | None, Option(metavar="N", help="Picks the patient. Default: 0.")] = None,
    rhythm: Annotated[
        str | None, Option(metavar="NAME", help="af, paced or sinus. Default: af.")
    ] = None,
    config: Config = None,
) -> None:
    """Write a simulated recording with known truth."""
    from fwave.config.config_file import load_patient
    from replay_tools.simulator import write_recording

    print(write_recording(out, load_patient(config, seed=seed, rhythm=rhythm), duration))


@app.command()
def schema() -> None:
    """Print the JSON Schema of the metrics message."""
    from fwave.commands.schema import metrics_schema

    print(metrics_schema())


@app.command()
def streams() -> None:
    """List the LSL streams in reach."""
    from fwave.tools import list_streams

    list_streams()


@app.command()
def broker(
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 1883,
) -> None:
    """Run the embedded MQTT broker, and print its address."""
    from fwave.tools import serve_broker

    run(lambda stop: serve_broker(stop, host, port))


def main() -> NoReturn:
    """Run a command, and turn whatever goes wrong into one line and an exit status."""
    # Before NumPy loads: BLAS threads gain nothing on small matrices, and spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # imports and messages make many objects, and hardly any cycles
    signal.signal(signal.SIGTERM, signal.default_int_handler)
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

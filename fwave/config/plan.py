"""How one session is run: the command line laid over what its recording remembers."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from dsp import Cue, InputError, Protocol, Settings
from fwave.config.config_file import load_device, load_settings
from fwave.config.protocol_files import load_protocol
from fwave.config.steering import Steering, check_every, check_phases, steer
from fwave.config.times import NamedSpan, as_written
from replay_tools.readers.xdf.recording import is_own_recording
from replay_tools.recording import Recording
from streamer.device import NO_OPTIONS, DeviceOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Options:
    """What the command line says. None leaves the choice to the recording, or to the default."""

    bed: str | None = None
    patient: str | None = None
    settings: Settings | None = None
    lead: str | None = None
    protocol: Protocol | None = None
    device: DeviceOptions = NO_OPTIONS
    start_s: float | None = None
    next_s: tuple[float, ...] = ()
    # `device` without the config file's part, which a recorded session has already applied.
    corrections: DeviceOptions | None = None
    known_af: bool = False
    exclude: tuple[tuple[float, float], ...] = ()  # from and to, in seconds of signal time
    phases: tuple[NamedSpan, ...] = ()  # in order of time
    every_s: float | None = None

    def __post_init__(self) -> None:
        """Check the ranges, and tell the readers which lead is chosen, for its units."""
        for span in self.exclude:
            if not 0 <= span[0] < span[1]:
                raise InputError(
                    f"--exclude {as_written(span)} must start at 0 s or later, "
                    "and end after it starts"
                )
        check_phases(self.phases)
        if self.phases and (self.next_s or self.start_s is not None):
            raise InputError("--phase sets every phase by itself; leave out --start and --next")
        if self.every_s is not None:
            check_every(self.every_s)
            if self.phases or self.next_s or self.start_s is not None:
                raise InputError(
                    "--every sets every phase by itself; leave out --phase, --start and --next"
                )
        lead = self.lead or (self.settings.lead if self.settings else None)
        for name in ("device", "corrections"):
            if lead and (device := getattr(self, name)):
                object.__setattr__(self, name, msgspec.structs.replace(device, lead=lead))

    def with_phases(self, phases: tuple[NamedSpan, ...]) -> "Options":
        """With these in place of whatever set the phases."""
        return replace(self, phases=phases, start_s=None, next_s=(), every_s=None)

    def device_for(self, recording: Path) -> DeviceOptions:
        """What to open this file with."""
        if self.corrections is not None and is_own_recording(recording):
            return self.corrections
        return self.device


def load_options(
    config: Path | None, device: dict[str, Any], protocol: str | None = None, **others: Any
) -> Options:
    """The options of a command or a call, with the files that they name read."""
    return Options(
        protocol=None if protocol is None else load_protocol(protocol),
        settings=load_settings(config),
        device=load_device(config, device),
        corrections=load_device(None, device),
        **others,
    )


@dataclass(frozen=True, slots=True)
class Plan:
    """What a Bed needs.

    Attributes:
        cues: Those known beforehand.
        steered: Whether the cues say when the protocol starts, if it ever does.
        patient: Whose session it is, if anything says.
        cued_floors: Whether the cues say when each phase reached its floor, if it ever did.
        resp: The channel that holds the breathing, for a source that has not chosen.
    """

    bed: str
    settings: Settings
    protocol: Protocol | None
    cues: tuple[Cue, ...]
    steered: bool
    patient: str | None = None
    cued_floors: bool = False
    resp: str | None = None


def make_plan(
    options: Options,
    default_bed: str,
    recording: Recording | None = None,
    *,
    out: Path | None = None,
) -> Plan:
    """Options win. Times given as options replace the recording's own changes of phase.

    The folder `out` names the patient if neither the options nor the recording do.
    """
    session = recording.session if recording else None
    settings = options.settings or (session.settings if session else Settings())
    protocol = options.protocol or (session.protocol if session else None)
    steering = Steering()
    if recording:
        steering = steer(
            default_bed,
            recording,
            protocol,
            start_s=options.start_s,
            next_s=options.next_s,
            phases=options.phases,
            every_s=options.every_s,
        )
    cues = list(steering.cues)
    if options.lead is not None:
        settings = msgspec.structs.replace(settings, lead=options.lead)
        cues = [cue for cue in cues if cue.kind != "lead"]
    if options.known_af:
        settings = msgspec.structs.replace(settings, known_af=True)
    bed = options.bed or (session.bed if session else default_bed)
    patient = options.patient or (session.patient if session else None)
    if patient is None and out is not None:
        patient = out.resolve().name or None  # `.` has a name, too
    return Plan(
        bed,
        settings,
        protocol,
        tuple(cues),
        steering.steered,
        patient,
        steering.cued_floors,
        options.device.resp,
    )


def warn_of_endless_wait(protocol: Protocol | None) -> None:
    """For a live session that nobody steers."""
    if wait := first_wait(protocol):
        log.warning(
            "with no terminal and no --markers, nothing can end the phase '%s': "
            "it will last until the monitor stops",
            wait,
        )


def first_wait(protocol: Protocol | None) -> str | None:
    """The first phase that holds up later ones until someone ends it."""
    phases = protocol.phases[:-1] if protocol else ()
    waits = (phase.name for phase in phases if not (phase.duration_s or phase.until_floor_hz))
    return next(waits, None)

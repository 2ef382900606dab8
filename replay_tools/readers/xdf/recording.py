"""XDF files, and among them fwave's own recordings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from dsp import Cue, InputError, Protocol
from replay_tools.readers.checks import numbered, reading, unbroken
from replay_tools.readers.xdf.container import XdfFile, XdfStream
from replay_tools.readers.xdf.foreign import ForeignXdf
from replay_tools.recording import RecordedSession, Recording
from streamer.belt.aligner import MAX_BRIDGED_S, StoredBelt
from streamer.contracts import Belt, Block, Origin, StreamInfo
from streamer.device import DeviceOptions
from streamer.notices import NoticeLog
from streamer.xdf import BELT_TYPE, CUES_TYPE, VERSION, RunHeader

log = NoticeLog(__name__)

_HEADER_BYTES = 2**20
_BELT_STEP = 2 * MAX_BRIDGED_S  # from row to row, so that the aligner fills in no missing one


def open_xdf(path: Path, device: DeviceOptions) -> Recording:
    """Open the file's ECG. In fwave's own recordings, `device` corrects what was stored."""
    file = XdfFile(path)
    own = [s for s in file.streams.values() if s.xml.find("desc/fwave/run") is not None]
    return _Own(path, file, own[0], device) if own else ForeignXdf(path, file, device)


def is_own_recording(path: Path) -> bool:
    """Whether fwave recorded the file, from a look at its start."""
    if path.suffix.lower() != ".xdf" or not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        return b"<fwave><version>" in file.read(_HEADER_BYTES)


def _folder_as_patient(path: Path) -> str | None:
    folder = path.resolve().parent
    if re.fullmatch(r"run-\d+", folder.name):  # it may or may not be its parent's patient
        return f"{folder.parent.name}/{folder.name}"
    return folder.name or None


class _Own(Recording):
    """Timestamps are sample numbers over the rate, and the cues say all that the markers do."""

    def __init__(self, path: Path, file: XdfFile, ecg: XdfStream, device: DeviceOptions) -> None:
        if (version := ecg.xml.findtext("desc/fwave/version")) != str(VERSION):
            raise InputError(f"{path} is a version {version} recording; upgrade fwave to read it")
        streams = [stream for stream in file.streams.values() if stream.type == CUES_TYPE]
        texts = [text for stream in streams for _, text in file.texts(stream)]
        try:
            run = msgspec.json.decode(ecg.xml.findtext("desc/fwave/run", ""), type=RunHeader)
            cues = tuple(msgspec.json.decode(text, type=Cue) for text in texts)
        except msgspec.DecodeError as error:
            raise InputError(
                f"cannot read the session in {path} ({error}); use the fwave that recorded it"
            ) from error
        if not (
            run.fs == ecg.fs
            and 0 < run.fs < 1e6
            and len(run.channels) == ecg.width > 0
            and len(run.types) in (0, ecg.width)
        ):
            raise InputError(f"{path} has a header that contradicts itself; check that it is whole")
        fs, channels = device.fs or run.fs, device.name(path, run.channels)
        origin, settings, stretch = run.origin or Origin(path.name), run.settings, run.fs / fs
        self.cues = tuple(_corrected_cue(cue, stretch, run.channels, channels) for cue in cues)
        if settings.lead:
            lead = _renamed_lead(settings.lead, run.channels, channels)
            settings = msgspec.structs.replace(settings, lead=lead)
        try:
            protocol = _stretched_protocol(run.protocol, stretch)
        except InputError as error:
            raise InputError(
                f"at {fs:g} Hz, the protocol in {path} ran at another pace ({error}); check --fs"
            ) from error
        patient = run.patient if run.software else _folder_as_patient(path)
        self.session = RecordedSession(run.bed, settings, protocol, patient, origin.replay)
        # A channel that keeps its name keeps its type.
        kinds = zip(run.types, run.channels, channels, strict=False)
        types = tuple(kind if old == new else "" for kind, old, new in kinds)
        as_run = msgspec.structs.replace(device, channels=None, lead=device.lead or settings.lead)
        self._scales = as_run.scales(channels, ["uV"] * len(channels), types)
        factors = set(self._scales.tolist()) - {1.0}
        changes = [f"ECG multiplied by {factor:g}" for factor in factors]
        changes += [f"{fs:g} Hz in place of {run.fs:g} Hz"] * (fs != run.fs)
        changes += [f"channels renamed from {', '.join(run.channels)}"] * (channels != run.channels)
        origin = replace(origin, correction="; ".join(changes) or origin.correction)
        self._belt = next((s for s in file.streams.values() if s.type == BELT_TYPE), None)
        if self._belt and run.belt and run.belt.channel:  # it was a stream of its own
            channels, types = (*channels, run.belt.channel), types and (*types, "")
        else:
            self._belt = None
        belt = _kept_belt(run, channels, device.resp)
        self.info = StreamInfo(
            fs, channels, run.start_time, origin, types, is_recorded_session=True, belt=belt
        )
        for factor in factors:
            log.warning(
                "multiplying the ECG in %s by %g, on top of any unit that its session applied",
                path,
                factor,
            )
        if device.unit and not factors:
            log.warning(
                "--unit %s changes nothing in %s, whose numbers are taken as microvolts already; "
                "if its session took microvolts for millivolts, give --scale 0.001",
                device.unit,
                path,
            )
        self.rows = ecg.size // (9 + ecg.width * np.dtype(ecg.dtype).itemsize)
        self._path, self._file, self._ecg = path, file, ecg
        file.warn_if_cut_short(ecg)

    def blocks(self) -> Iterator[Block]:
        """The samples under their numbers in the live run, whose start a full disk can take."""
        with reading(self._path):
            yield from unbroken(self._path, self._blocks(), self.info.fs)
        self._file.warn_if_cut_short(self._ecg)

    def _blocks(self) -> Iterator[Block]:
        belt = self._belt and StoredBelt(
            (np.rint(stamps * self._ecg.fs) * _BELT_STEP, values[:, 0])
            for stamps, values in self._file.numbers(self._belt)
        )
        for stamps, values in self._file.numbers(self._ecg):
            rows = np.rint(stamps * self._ecg.fs)
            with np.errstate(over="ignore"):
                samples = values * self._scales
            if belt:
                samples = np.column_stack((samples, belt.at(rows * _BELT_STEP)))
            yield from numbered(rows, samples)


def _kept_belt(run: RunHeader, channels: Sequence[str], resp: str | None) -> Belt | None:
    """The session's choice, unless `resp` makes another or new names call for one."""
    belt = run.belt
    if belt is None or (channels != run.channels and belt.channel not in channels):
        return None
    names = {name.casefold() for name in (belt.channel, belt.stream) if name}
    return belt if resp is None or resp.strip().casefold() in names else None


def _renamed_lead(lead: str, recorded: Sequence[str], corrected: Sequence[str]) -> str:
    """A chosen lead keeps its name if a channel still has it, and otherwise its channel."""
    if lead.casefold() in map(str.casefold, corrected):
        return lead
    return dict(zip(map(str.casefold, recorded), corrected, strict=True)).get(lead.casefold(), lead)


def _corrected_cue(
    cue: Cue, stretch: float, recorded: Sequence[str], corrected: Sequence[str]
) -> Cue:
    """The cue at the same sample. `stretch` is the true length of a recorded second."""
    names_lead = cue.kind == "lead" and cue.text
    text = _renamed_lead(cue.text, recorded, corrected) if names_lead else cue.text
    return Cue(cue.t * stretch, cue.kind, text, cue.until and cue.until * stretch)


def _stretched_protocol(protocol: Protocol | None, stretch: float) -> Protocol | None:
    """The protocol as the patient met it, since phases and the pacer are timed by the samples."""
    if protocol is None or stretch == 1:
        return protocol
    phases = (
        msgspec.structs.replace(
            phase,
            duration_s=phase.duration_s and max(1, round(phase.duration_s * stretch)),
            inhale_s=phase.inhale_s and phase.inhale_s * stretch,
            exhale_s=phase.exhale_s and phase.exhale_s * stretch,
        )
        for phase in protocol.phases
    )
    return msgspec.structs.replace(protocol, phases=tuple(phases))

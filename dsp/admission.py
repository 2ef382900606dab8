"""What an Analyzer accepts, so that this can be known without making one."""

from collections.abc import Sequence

from dsp.ecg.channels import Montage
from dsp.errors import InputError
from dsp.session.protocol import Cue
from dsp.settings import Settings

MIN_FS, MAX_FS = 120.0, 2100.0


def admit_stream(fs: float, channels: Sequence[str], settings: Settings) -> Montage:
    """What the channels are. Raises InputError if the stream cannot be analysed."""
    if not MIN_FS <= fs <= MAX_FS:
        raise InputError(f"the sampling rate is {fs:g} Hz; ECG of 125 to 2000 Hz is needed")
    return Montage.of(channels, settings.lead)


def admit_cue(cue: Cue, montage: Montage, now_s: int) -> Cue:
    """The cue as it counts: the past cannot change. Raises InputError for an unknown lead."""
    if cue.kind == "lead" and cue.text:
        montage.find(cue.text)
    return Cue(max(cue.t, now_s), cue.kind, cue.text)

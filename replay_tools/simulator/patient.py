"""Who is simulated, and how the ECG is taken."""

from numbers import Integral, Real
from typing import Literal, get_args

import msgspec

from dsp import InputError
from replay_tools.simulator.leads import ELECTRODES, LEADS

Rhythm = Literal["af", "paced", "sinus", "flutter"]

_LIMITS = {
    "fs": (125, 2000),
    "heart_rate_bpm": (30, 180),
    "sinus_arrhythmia": (0, 0.3),
    "ventricular_ectopy": (0, 0.5),
    "atrial_ectopy": (0, 0.5),
    "beat_variation": (0, 0.2),
    "resp_rate_hz": (0.05, 1),
    "resp_wander": (0, 0.3),
    "resp_rotation_deg": (0, 20),
    "resp_scaling": (0, 0.3),
    "afr_hz": (3, 12),
    "flutter_hz": (2.5, 6),
    "afr_wander_hz": (0, 1.5),
    "fwave_uv": (0, 300),
    "fwave_wander": (0, 0.5),
    "fwave_unshared": (0, 1),
    "modulation_hz": (0, 1.5),
    "modulation_lag_deg": (-360, 360),
    "noise_uv": (0, 500),
    "muscle_uv": (0, 500),
    "baseline_uv": (0, 2000),
    "mains_uv": (0, 2000),
    "mains_hz": (45, 65),
    "resp_motion_uv": (0, 500),
    "resp_muscle_uv": (0, 500),
    "resp_rr_swing": (0, 0.3),
    "resp_ectopy": (-1, 1),
    "resp_t_scaling": (-0.5, 0.5),
    "resp_fwave_scaling": (-0.5, 0.5),
    "belt_slips_per_min": (0, 30),
    "loose_steps_per_min": (0, 300),
    "loose_step_uv": (0, 10000),
}


def check_limits(name: str, value: object) -> None:
    """Refuse a value that the Patient field of this name cannot hold."""
    low, high = _LIMITS[name]
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"Cannot simulate {name}={value!r}: give a number from {low} to {high}.")


class Patient(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A simulated patient. The default is in AF, with clear f-waves that follow breathing.

    Attributes:
        seed: Picks the anatomy and every random course.
        resp_channel: Add a last channel, "Resp", from a breathing sensor.
        rhythm: Irregular AF, AF with regular ventricular pacing, sinus rhythm, or flutter.
        sinus_arrhythmia: The share by which breathing changes the RR interval in sinus rhythm.
        ventricular_ectopy: The chance that a ventricular beat follows a dominant one.
        atrial_ectopy: The same for an atrial beat, in sinus rhythm only.
        beat_variation: The random change of each wave from beat to beat, as a share of its size.
        resp_wander: The RMS wander of the breathing rate and depth, as a share of each.
        resp_rotation_deg: How far breathing turns the heart's axis, each way.
        resp_scaling: The share by which breathing scales the beats, each way.
        afr_wander_hz: The RMS random wander of the f-wave frequency.
        fwave_uv: The amplitude of the f-waves' fundamental in V1.
        fwave_wander: The RMS wander of that amplitude, as a share of it.
        fwave_unshared: The part of the f-waves that is each electrode's own, against the shared.
        modulation_hz: The amplitude of the f-wave frequency modulation that follows breathing.
        modulation_lag_deg: From the end of breathing in to the highest frequency; 360 is a breath.
        noise_uv: White noise. This and the next two are RMS in lead II.
        muscle_uv: Muscle noise, which waxes and wanes.
        baseline_uv: Baseline wander.
        mains_uv: The amplitude of mains hum in lead II.
        resp_motion_uv: Electrode motion while breathing in: its RMS above 3 Hz in lead II.
        resp_muscle_uv: Further muscle noise while breathing in: its RMS in lead II.
        resp_rr_swing: The share by which full lungs shorten the RR interval in irregular AF.
        resp_ectopy: The share by which full lungs raise the chance of an ectopic beat.
        resp_t_scaling: The share by which full lungs enlarge the T waves alone.
        resp_fwave_scaling: The share by which full lungs enlarge the f-waves.
        belt_slips_per_min: How often the breathing sensor jumps to a new offset and gain.
        flutter_hz: The atrial rate in flutter, which sets the heart rate too.
        flutter_conduction: The flutter waves to a beat. Each beat draws one of these.
        loose_steps_per_min: How often the loose electrode makes a step or a pulse.
        loose_step_uv: The size of the largest of them.
        loose_electrode: Which one is loose: RA, LA, LL or V1 to V6.
    """

    seed: int = 0
    fs: float = 500.0
    leads: tuple[str, ...] = LEADS
    resp_channel: bool = False

    rhythm: Rhythm = "af"
    heart_rate_bpm: float = 75.0
    sinus_arrhythmia: float = 0.0
    ventricular_ectopy: float = 0.02
    atrial_ectopy: float = 0.0
    beat_variation: float = 0.015

    resp_rate_hz: float = 0.2
    resp_wander: float = 0.05
    resp_rotation_deg: float = 4.0
    resp_scaling: float = 0.06

    afr_hz: float = 6.5
    afr_wander_hz: float = 0.45
    fwave_uv: float = 70.0
    fwave_wander: float = 0.2
    fwave_unshared: float = 0.2
    modulation_hz: float = 0.25
    modulation_lag_deg: float = 60.0

    noise_uv: float = 5.0
    muscle_uv: float = 5.0
    baseline_uv: float = 50.0
    mains_uv: float = 0.0
    mains_hz: float = 50.0

    resp_motion_uv: float = 0.0
    resp_muscle_uv: float = 0.0
    resp_rr_swing: float = 0.0
    resp_ectopy: float = 0.0
    resp_t_scaling: float = 0.0
    resp_fwave_scaling: float = 0.0
    belt_slips_per_min: float = 0.0

    flutter_hz: float = 4.8
    flutter_conduction: tuple[int, ...] = (2, 3, 4)

    loose_steps_per_min: float = 0.0
    loose_step_uv: float = 4000.0
    loose_electrode: str = "V1"

    def __post_init__(self) -> None:
        for name in _LIMITS:
            check_limits(name, getattr(self, name))
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"Cannot simulate seed={self.seed!r}: give a whole number, 0 or more.")
        if self.rhythm not in get_args(Rhythm):
            rhythms = ", ".join(get_args(Rhythm))
            raise InputError(f"Cannot simulate the rhythm {self.rhythm!r}: choose from {rhythms}.")
        if not self.flutter_conduction or not set(self.flutter_conduction) <= set(range(2, 9)):
            raise InputError(
                f"Cannot simulate flutter_conduction={self.flutter_conduction!r}: "
                "list one or more whole numbers from 2 to 8."
            )
        if self.loose_electrode not in ELECTRODES:
            raise InputError(
                f"Cannot simulate loose_electrode={self.loose_electrode!r}: "
                f"choose from {', '.join(ELECTRODES)}."
            )
        if not self.leads or len(set(self.leads) & set(LEADS)) != len(self.leads):
            raise InputError(
                f"Cannot simulate the leads {self.leads!r}: "
                f"list one or more of {', '.join(LEADS)}, each once."
            )

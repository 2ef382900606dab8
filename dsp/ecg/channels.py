"""Tell surface ECG leads and belts from everything else that a device sends, by name and type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dsp.errors import InputError

MAX_LEADS = 16
MIN_WAVEFORM_HZ = 5.0
SLOW_TYPE = "slow"  # the type of a channel that was sampled at less, and so is no lead or belt
NO_SENSOR = "none"  # in place of a belt's name

_STANDARD = ["I", "II", "III", "aVR", "aVL", "aVF", "V3R", "V4R", *(f"V{n}" for n in range(1, 10))]
_SPELLINGS = (
    {name.lower(): name for name in _STANDARD}
    | {f"{prefix}{name.lower()}": name for prefix in ("ml", "d") for name in ("I", "II", "III")}
    | {f"{prefix}{n}": f"V{n}" for prefix in ("mcl", "mv") for n in range(1, 7)}
    | {"d1": "I", "d2": "II", "d3": "III", "v": "V", "mcl": "V", "cm5": "V5", "cc5": "V5"}
    | {"vx": "X", "vy": "Y", "vz": "Z"}
)
_ECG_WORD = re.compile(r"(ecg|ekg|electrocardiogram)((?:bit|bitrev)?\d*|100[a-d]|[iv]+\d?|av[rlf])")
_FILLER = {"lead", "leads", "surface", "chest", "raw", "ch", "channel", "mv", "uv", "µv", "μv"}
_RESPIRATION = re.compile(
    r"(resp|respiration|respiratory|rsp|breath|breathing|rip|pzt)((bit)?\d*|100[a-d])"
)
_BELT = re.compile(r"(resp|chest)?belt\d*")
_BELT_PLACE = re.compile(r"tho|thor|thorax|thoracic|chest|ribcage|abd|abdo|abdomen|abdominal")
_BELT_WORDS = {"belt", "effort", "res", "band"}
_AIRFLOW = {"flow", "airflow", "nasal", "oronasal", "thermistor", "cannula"}
_BREATH_SUMMARY = {"amplitude", "frequency", "rpm", "brpm", "rvt", "confidence", "summary", "off"}
_DERIVED = {
    "rate",
    "rr",
    "hr",
    "bpm",
    "quality",
    "status",
    "marker",
    "trigger",
    "time",
    "timestamp",
    "peak",
    "peaks",
    "rpeaks",
    "troughs",
    "onsets",
    "offsets",
    "phase",
    "beats",
    "events",
    "artifact",
    "artefact",
}
_OTHER_SIGNAL = re.compile(
    r"(pleth|ppg|spo2|sao2|abp|art|bp|cvp|pap|icp|pressure|co2|eeg|emg|eog|eda|gsr|acc|temp"
    r"|counter|count|nseq|seq|index|sample|annotations?"
    r"|cs|his|hbe|hra|rva|abl|egm|iegm|intracardiac)\d*"
)
_OTHER_TYPE = re.compile(
    r"meg|ecog|seeg|nirs|stim|trig|triggers|markers|audio|gaze|pupil|mocap|position|orientation"
    r"|velocity|accel|accelerometer|acceleration|gyro|gyroscope|imu|temperature"
)
_CAP_ELECTRODE = re.compile(r"([a-h]|exg)\d{1,2}|(fp|af|fc|ft|cp|tp|po|[fcpot])(z|\d{1,2})")
_LIMB_LEAD_OR_ELECTRODE = {"d1", "d2", "d3"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def name_words(name: str) -> list[str]:
    """In lower case, and parted at capitals too, as in ChestBelt."""
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def may_be_belt(name: str) -> bool:
    """Whether nothing in the name shows a rate, a summary or another signal."""
    words = set(name_words(name))
    if words & (_DERIVED | _BREATH_SUMMARY):
        return False
    return any(map(_RESPIRATION.fullmatch, words)) or not any(map(_OTHER_SIGNAL.fullmatch, words))


def is_respiration(name: str) -> bool:
    """Whether the channel is a measured breathing waveform, and not a rate taken from one."""
    words = name_words(re.sub(r"\[.*?]|\(.*?\)", " ", name))
    # A place counts only by itself, since electrodes are called Thorax 1 or Chest left.
    rest = [word for word in words if word not in _BELT_WORDS]
    is_place = len(rest) == 1 and bool(_BELT_PLACE.fullmatch(rest[0]))
    says_so = any(map(_RESPIRATION.fullmatch, name_words(name))) or any(map(_BELT.fullmatch, words))
    return (says_so or is_place) and may_be_belt(name)


def belt_columns(
    channels: Sequence[str], types: Sequence[str] = (), leads: Sequence[int] | None = None
) -> list[int]:
    """The channels that measure breathing, in their order, but with those of airflow last."""
    leads = lead_columns(channels, None, types) if leads is None else leads
    found = [
        column
        for column, (name, kind) in enumerate(zip(channels, _each(types, channels), strict=True))
        if column not in leads
        and kind != SLOW_TYPE
        and (is_respiration(name) or (is_respiration(kind) and may_be_belt(name)))
    ]
    return sorted(found, key=lambda column: not _AIRFLOW.isdisjoint(name_words(channels[column])))


def wants_no_belt(resp: str | None) -> bool:
    """Whether the user has asked for breathing from the ECG alone."""
    return _same_name(NO_SENSOR, resp)


def belt_choices(
    channels: Sequence[str], types: Sequence[str] = (), leads: Sequence[int] | None = None
) -> list[str]:
    """The channels to offer as the belt: those that measure breathing, then those that might."""
    leads = lead_columns(channels, None, types) if leads is None else leads
    possible = [
        column
        for column, (name, kind) in enumerate(zip(channels, _each(types, channels), strict=True))
        if column not in leads and kind != SLOW_TYPE and may_be_belt(name) and not is_ecg(name)
    ]
    names = distinct_names(channels)
    return [names[n] for n in dict.fromkeys([*belt_columns(channels, types, leads), *possible])]


def belt_column(
    channels: Sequence[str], types: Sequence[str], leads: Sequence[int], resp: str | None
) -> int | None:
    """The channel that `resp` names, or by default the first of `belt_columns`."""
    if resp is None:
        return next(iter(belt_columns(channels, types, leads)), None)
    if wants_no_belt(resp):
        return None
    others = {n: name for n, name in enumerate(distinct_names(channels)) if n not in leads}
    for column, name in others.items():
        if _same_name(name, resp):
            return column
    is_lead = any(_same_name(name, resp) for name in channels)
    fault = f"{resp} is an ECG lead" if is_lead else f"there is no channel {resp}"
    raise InputError(
        f"{fault}; the channels are {', '.join(channels)}; "
        f"give --resp {' or '.join([*belt_choices(channels, types, leads), NO_SENSOR])}"
    )


def _is_something_else(name: str) -> bool:
    return any(
        word in _DERIVED or _OTHER_SIGNAL.fullmatch(word) or _RESPIRATION.fullmatch(word)
        for word in _words(name)
    )


def standard_lead(name: str) -> str | None:
    """The usual name of a lead, such as V1 for "ECG V1" or MCL1; None if it has none."""
    if _is_something_else(name):
        return None
    words = [word for word in _words(re.sub(r"\[.*?]|\(V\)", " ", name)) if word not in _FILLER]
    if any(map(_ECG_WORD.fullmatch, words)):
        bare = [re.sub("^(ecg|ekg)", "", word) for word in words]
        return _SPELLINGS.get("".join(bare)) or next(filter(None, map(_SPELLINGS.get, bare)), None)
    return _SPELLINGS.get("".join(words).removeprefix("lead"))


def _says_ecg(name: str) -> bool:
    return any(map(_ECG_WORD.fullmatch, _words(name))) and not _is_something_else(name)


def is_ecg(name: str) -> bool:
    """Whether the name, taken alone, is that of a surface ECG lead. See `lead_columns`."""
    return _says_ecg(name) or standard_lead(name) is not None


def _is_other_type(kind: str) -> bool:
    names_another = _is_something_else(kind) or any(map(_OTHER_TYPE.fullmatch, _words(kind)))
    return names_another and not any(map(_ECG_WORD.fullmatch, _words(kind)))


def _may_be_ecg(name: str, kind: str) -> bool:
    """Whether nothing shows the channel to be something else. "Sample" can head the values."""
    rest = " ".join(word for word in _words(name) if word != "sample")
    return not (_is_other_type(kind) or (_is_something_else(name) and _is_something_else(rest)))


def _bare(name: str) -> str:
    """The name without its unit and without words such as "channel"."""
    return "".join(word for word in _words(name) if word not in _FILLER)


def _lookalikes(channels: Sequence[str]) -> set[str]:
    """The bare names of leads that these channels show to be part of some other series."""
    names = set(map(_bare, channels))
    found = set()
    if not names.isdisjoint({"v0", "v10"}):
        found |= {f"v{n}" for n in range(1, 10)}
    beside_cap = any(map(_CAP_ELECTRODE.fullmatch, names - _LIMB_LEAD_OR_ELECTRODE))
    in_cap = beside_cap and names.isdisjoint({"avr", "avl", "avf"})
    if in_cap or any(re.fullmatch(r"d\d+", name) for name in names - _LIMB_LEAD_OR_ELECTRODE):
        found |= _LIMB_LEAD_OR_ELECTRODE
    return found


def lead_columns(
    channels: Sequence[str], lead: str | None = None, types: Sequence[str] = ()
) -> tuple[int, ...]:
    """The channels that are analysed as surface ECG.

    A type or a name that says ECG is enough, since some amplifiers give every channel the type
    EEG. A name such as D1 or V2 counts unless its type or the other names speak against it.

    Args:
        channels: The names.
        lead: A channel that the user vouches for. It counts unless known to be something else.
        types: Each channel's stated type, with "" where it has none.
    """
    lookalikes = _lookalikes(channels)
    return tuple(
        column
        for column, (name, kind) in enumerate(zip(channels, _each(types, channels), strict=True))
        if kind != SLOW_TYPE
        and (
            _says_ecg(kind)
            or _says_ecg(name)
            or (is_ecg(name) and not _is_other_type(kind) and _bare(name) not in lookalikes)
            or (_same_name(name, lead) and _may_be_ecg(name, kind))
        )
    )


def channel_types(channels: Sequence[str], types: Sequence[str], stream: str) -> tuple[str, ...]:
    """The channels' own types, with the type of their stream wherever that settles a doubt.

    In a stream of type ECG that names no lead, whatever may be a lead is one. In a stream of
    another signal, a name such as D1 is no lead. Amplifiers for EEG also carry leads such as V1.
    """
    named = list(zip(channels, _each(types, channels), strict=True))
    if _says_ecg(stream) and not lead_columns(channels, None, types):
        # "Chest" has no bare name, and here it is a lead.
        others = {n for n in channels if _is_something_else(n) or (is_respiration(n) and _bare(n))}
        return tuple(kind or ("" if name in others else stream) for name, kind in named)
    if not _is_other_type(stream):
        return tuple(kind for _, kind in named)
    doubted = _LIMB_LEAD_OR_ELECTRODE | {"v", "vx", "vy", "vz"}
    return tuple(kind or (stream if _bare(name) in doubted else "") for name, kind in named)


def _each(types: Sequence[str], channels: Sequence[str]) -> Sequence[str]:
    if types and len(types) != len(channels):
        raise InputError(f"there are {len(types)} types for {len(channels)} channels")
    return types or [""] * len(channels)


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    """With a name that comes again numbered, as in "ECG" and "ECG (2)"."""
    return tuple(
        f"{name} ({names[:n].count(name) + 1})" if name in names[:n] else name
        for n, name in enumerate(names)
    )


@dataclass(frozen=True, slots=True)
class Montage:
    """Which columns of a stream are analysed."""

    names: tuple[str, ...]
    ecg_columns: tuple[int, ...]
    respiration_column: int | None
    has_separate_belt: bool = False

    @property
    def has_sensor(self) -> bool:
        """Whether breathing is measured, in a column or by a device of its own."""
        return self.has_separate_belt or self.respiration_column is not None

    @classmethod
    def of(
        cls,
        channels: Sequence[str],
        lead: str | None,
        types: Sequence[str] = (),
        resp: str | None = None,
    ) -> "Montage":
        """Sort the channels. Naming an unfamiliar channel as `lead` vouches that it is ECG."""
        listed = ", ".join(channels) or "none"
        columns = lead_columns(channels, lead, types)
        if lead is not None and any(_same_name(name, lead) for name in channels):
            if not any(_same_name(channels[column], lead) for column in columns):
                raise InputError(
                    f"{lead} is not a surface ECG lead; the channels are {listed}; "
                    "if it is one, rename them with --channels"
                )
        elif not columns:
            unmatched = "" if lead is None else f", and none is called {lead}"
            raise InputError(
                f"no ECG lead among the channels ({listed}){unmatched}; "
                "if one is ECG, choose it with --lead, or name them all with --channels"
            )
        if len(columns) > MAX_LEADS:
            raise InputError(f"there are {len(columns)} ECG leads; send at most {MAX_LEADS}")
        names = distinct_names([channels[column] for column in columns])
        return cls(names, columns, belt_column(channels, types, columns, resp))

    def find(self, lead: str) -> int:
        """The position of a lead among the ECG leads, under any of its spellings."""
        standard = standard_lead(lead)
        exact = [n for n, name in enumerate(self.names) if _same_name(name, lead)]
        alike = [
            n for n, name in enumerate(self.names) if standard and standard_lead(name) == standard
        ]
        if not exact + alike:
            raise InputError(f"there is no lead {lead}; choose one of {', '.join(self.names)}")
        return (exact + alike)[0]


def _same_name(name: str, other: str | None) -> bool:
    return other is not None and name.strip().casefold() == other.strip().casefold()

"""Tell surface ECG leads from everything else that a device sends, by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dsp.errors import InputError

MAX_LEADS = 16

_STANDARD = ["I", "II", "III", "aVR", "aVL", "aVF", "V3R", "V4R", *(f"V{n}" for n in range(1, 10))]
_SPELLINGS = (
    {name.lower(): name for name in _STANDARD}
    | {f"{prefix}{name.lower()}": name for prefix in ("ml", "d") for name in ("I", "II", "III")}
    | {f"{prefix}{n}": f"V{n}" for prefix in ("mcl", "mv") for n in range(1, 7)}
    | {"d1": "I", "d2": "II", "d3": "III", "v": "V", "mcl": "V", "cm5": "V5", "cc5": "V5"}
    | {"vx": "X", "vy": "Y", "vz": "Z"}
)
_ECG_WORD = re.compile(r"(ecg|ekg|electrocardiogram)((?:bit|bitrev)?\d*|[iv]+\d?|av[rlf])")
_FILLER = {"lead", "leads", "surface", "chest", "raw", "ch", "channel", "mv", "uv", "µv", "μv"}
_RESPIRATION = re.compile(r"(resp|respiration|respiratory|rsp|breath|breathing|rip|pzt)(bit)?\d*")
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
}
_OTHER_SIGNAL = re.compile(
    r"(pleth|ppg|spo2|sao2|abp|art|bp|cvp|pap|icp|pressure|co2|eeg|emg|eog|eda|gsr|acc|temp"
    r"|counter|count|nseq|seq|index|sample|annotations?"
    r"|cs|his|hbe|hra|rva|abl|egm|iegm|intracardiac)\d*"
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def is_respiration(name: str) -> bool:
    """Whether the channel is a measured breathing waveform, and not a rate taken from one."""
    words = _words(name)
    return any(map(_RESPIRATION.fullmatch, words)) and _DERIVED.isdisjoint(words)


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


def is_ecg(name: str) -> bool:
    """Whether the name says that the channel is a surface ECG lead."""
    says_ecg = any(map(_ECG_WORD.fullmatch, _words(name))) and not _is_something_else(name)
    return says_ecg or standard_lead(name) is not None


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

    @classmethod
    def of(cls, channels: Sequence[str], lead: str | None) -> "Montage":
        """Sort the channels. Naming an unfamiliar channel as `lead` vouches that it is ECG."""
        listed = ", ".join(channels) or "none"
        columns = [
            column
            for column, name in enumerate(channels)
            if is_ecg(name) or (_same_name(name, lead) and not _is_something_else(name))
        ]
        if lead is not None and any(_same_name(name, lead) for name in channels):
            if not any(_same_name(channels[column], lead) for column in columns):
                raise InputError(f"{lead} is not a surface ECG lead; the channels are {listed}")
        elif not columns:
            raise InputError(
                f"no ECG lead among the channels ({listed}); "
                "if one is ECG, choose it with --lead, or name them all with --channels"
            )
        if len(columns) > MAX_LEADS:
            raise InputError(f"there are {len(columns)} ECG leads; send at most {MAX_LEADS}")
        names = distinct_names([channels[column] for column in columns])
        belts = (column for column, name in enumerate(channels) if is_respiration(name))
        return cls(names, tuple(columns), next(belts, None))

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

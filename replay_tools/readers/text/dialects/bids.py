"""Physiological recordings in BIDS: a table with no header, which JSON files describe."""

import re
from dataclasses import dataclass
from pathlib import Path

import msgspec

from dsp import InputError
from replay_tools.readers.checks import check_size, first_markers
from replay_tools.readers.text import cells
from replay_tools.readers.text.dialects.fields import label
from replay_tools.readers.text.events import read_events
from replay_tools.readers.text.layout import Layout
from replay_tools.readers.text.table import Column, Shape
from streamer.units import microvolt_scale

_MAX_JSON_BYTES = 2**20
_PULSE = re.compile(r"puls|pleth|ppg|oxim", re.IGNORECASE)
_ECG = re.compile(r"e[ck]g|electrocardio", re.IGNORECASE)


class _Fields(msgspec.Struct, rename="pascal"):
    sampling_frequency: float
    columns: list[str]
    start_time: float = 0.0


@dataclass(frozen=True, slots=True)
class Sidecar:
    """What the JSON files say of a recording. `file` is the most specific of them."""

    file: Path
    fs: float
    start_time: float
    names: list[str]
    signals: list[Column]

    def shape(self, path: Path, lines: list[str]) -> Shape:
        """That of the table which starts with these lines."""
        first = cells.split(lines[0].rstrip(), "\t") if lines else self.names
        if len(first) != len(self.names):
            raise InputError(
                f"{path} has {len(first)} columns, and {self.file.name} names "
                f"{len(self.names)}; correct its Columns"
            )
        return Shape("\t", int(first == self.names), len(self.names))


def read_sidecar(path: Path) -> Sidecar | None:
    """None unless it is a BIDS recording that some JSON file describes."""
    if not (entities := _entities(path)):
        return None
    if not (files := _applying(path, entities, r"physio\.json")):
        return None
    fields: dict[str, object] = {}
    try:
        for file in files:
            check_size(file, "bytes", file.stat().st_size, _MAX_JSON_BYTES)
            text = file.read_text(encoding="utf-8-sig", errors="replace")
            fields |= msgspec.json.decode(text, type=dict[str, object])
        sidecar = msgspec.convert(fields, _Fields, strict=False)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise InputError(
            f"{files[-1]} must be JSON with SamplingFrequency and Columns; correct it"
        ) from error
    signals = [_column(n, name, fields.get(name)) for n, name in enumerate(sidecar.columns)]
    return Sidecar(
        files[-1], sidecar.sampling_frequency, sidecar.start_time, sidecar.columns, signals
    )


def same_run(path: Path) -> dict[Path, str]:
    """The run's other recordings, with their labels. Their names differ only in `recording-`."""

    def labels(file: Path) -> set[str]:
        return {each for each in _entities(file) if each.startswith("recording-")}

    run = _entities(path) - labels(path)
    return {
        file: min(labels(file), default=file.name).removeprefix("recording-")
        for file in (sorted(path.parent.glob("*_physio.tsv*")) if run else ())
        if _entities(file) - labels(file) == run and labels(file) != labels(path) and file.is_file()
    }


def _entities(path: Path) -> set[str]:
    found = re.fullmatch(r"(.*)_physio\.tsv(\.gz)?", path.name)
    return set(found[1].split("_")) if found else set()


def bids_layout(path: Path, lines: list[str]) -> Layout | None:
    """The columns that the JSON names, with the run's events as markers."""
    if (sidecar := read_sidecar(path)) is None:
        return None
    entities = _entities(path)
    events = _applying(path, entities, r"events\.(tsv|csv|txt)(\.gz)?")
    return Layout(
        sidecar.shape(path, lines),
        sidecar.signals,
        fs=sidecar.fs,
        markers=first_markers(path, read_events(events[-1], sidecar.start_time)) if events else (),
    )


def _applying(path: Path, entities: set[str], suffix: str) -> list[Path]:
    """The files that BIDS' inheritance applies to this recording, the most specific last."""
    folders = path.absolute().parents[:4]  # the data type, session, subject and data set
    roots = (n for n, f in enumerate(folders) if (f / "dataset_description.json").is_file())
    return [
        file
        for folder in reversed(folders[: next(roots, 0) + 1])
        for file in sorted(
            folder.glob("*"), key=lambda file: (len(file.name), file.suffix == ".tsv")
        )
        if re.fullmatch(suffix, (parts := file.name.casefold().split("_"))[-1])
        and set(parts[:-1]) <= {entity.casefold() for entity in entities}
        and file.is_file()
    ]


def _column(position: int, name: str, description: object) -> Column:
    """BIDS calls a finger's pulse "cardiac" too, so that name alone does not make a lead."""
    fields = description if isinstance(description, dict) else {}
    unit = label(str(fields.get("Units", "")))
    words = f"{fields.get('LongName')} {fields.get('Description')}"
    is_small_voltage = 0 < (microvolt_scale(unit) or 0) <= 1000
    is_lead = name == "cardiac" and (
        _ECG.search(words) or (is_small_voltage and not _PULSE.search(words))
    )
    return Column(position, label(name), unit, ".", type="ECG" if is_lead else "")

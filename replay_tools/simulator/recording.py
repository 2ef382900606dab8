"""A simulated patient on disk: a WFDB record, and a folder of truth beside it."""

import re
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np

from dsp import Array, InputError
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.slow import GRID_HZ
from replay_tools.simulator.stream import Simulation, Simulator, rows_in

TRUTH_SCHEMA = 1

_CHUNK_ROWS = 20_000
_ECG_STEPS_PER_UV = 2
_FWAVE_STEPS_PER_UV = 10
_FULL_SCALE = 32767
_TRENDS = ("time_s", "frequency_hz", "resp_phase_rad", "resp_rate_hz", "modulation_hz")


class _WfdbWriter:
    """Appends to a record in format 16. The wfdb package can only write one whole, from memory."""

    def __init__(self, header: Path, fs: float, channels: Sequence[str], steps: int) -> None:
        self._header, self._data = header, header.with_suffix(".dat")
        self._fs, self._channels, self._steps = fs, channels, steps
        self._rows = 0
        self._first = np.zeros(len(channels), dtype=np.int16)
        self._checksums = np.zeros(len(channels), dtype=np.int16)

    def append(self, samples: Array) -> None:
        digital = np.rint(samples * self._steps).clip(-_FULL_SCALE, _FULL_SCALE).astype("<i2")
        if not self._rows:
            self._first = digital[0]
        self._rows += len(digital)
        self._checksums += digital.sum(axis=0, dtype=np.int16)
        with self._data.open("ab") as file:
            file.write(digital.tobytes())

    def finish(self) -> None:
        lines = [f"{self._header.stem} {len(self._channels)} {self._fs:.12g} {self._rows}"]
        for name, first, checksum in zip(self._channels, self._first, self._checksums, strict=True):
            gain = f"{self._steps}/NU" if name == "Resp" else f"{self._steps * 1000}/mV"
            lines.append(f"{self._data.name} 16 {gain} 16 0 {first} {checksum} 0 {name}")
        lines.append("# Simulated by fwave: not a real patient")
        self._header.write_text("\n".join(lines) + "\n", encoding="ascii")


def write_recording(path: Path | str, patient: Patient, duration_s: float) -> Path:
    """Write NAME.hea, NAME.dat and the folder NAME.truth in fixed memory, and return NAME.hea.

    `path` is NAME or NAME.hea. Nothing is overwritten, and a write that fails leaves nothing.
    """
    rows = rows_in(duration_s, patient.fs)
    name = Path(path).name.removesuffix(".hea")
    if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
        raise InputError(
            f"Cannot name a WFDB record {Path(path).name!r}: "
            "use letters, digits, _ and -, with .hea or no extension."
        )
    header, data, truth = (Path(path).with_name(name + end) for end in (".hea", ".dat", ".truth"))
    try:
        for target in (header, data, truth):
            if target.exists():
                raise InputError(f"{target} already exists: remove it or choose another name.")
        truth.mkdir(parents=True)
        with ExitStack() as undo:
            undo.callback(shutil.rmtree, truth)
            undo.callback(data.unlink, missing_ok=True)
            undo.callback(header.unlink, missing_ok=True)
            _write(header, truth, patient, rows)
            undo.pop_all()
    except OSError as error:
        raise InputError(
            f"Cannot write {header} ({error.strerror}): choose another place."
        ) from error
    return header


def _write(header: Path, truth: Path, patient: Patient, rows: int) -> None:
    simulator = Simulator(patient)
    ecg = _WfdbWriter(header, simulator.fs, simulator.channels, _ECG_STEPS_PER_UV)
    fwaves = _WfdbWriter(truth / "fwaves.hea", simulator.fs, patient.leads, _FWAVE_STEPS_PER_UV)
    with (truth / "beats.csv").open("w") as beats, (truth / "trends.csv").open("w") as trends:
        beats.write("time_s,kind\n")
        trends.write(",".join(_TRENDS) + "\n")
        for start in range(0, rows, _CHUNK_ROWS):
            chunk = simulator.read_with_truth(min(_CHUNK_ROWS, rows - start))
            ecg.append(chunk.samples)
            fwaves.append(chunk.fwaves_uv)
            beats.writelines(f"{beat.time_s:.4f},{beat.kind}\n" for beat in chunk.beats)
            trends.write(_trend_lines(chunk, start))

    about = {"schema": TRUTH_SCHEMA, "duration_s": rows / simulator.fs, "patient": patient}
    encoded = msgspec.json.encode(about, enc_hook=lambda numpy_scalar: numpy_scalar.item())
    (truth / "patient.json").write_bytes(msgspec.json.format(encoded) + b"\n")
    fwaves.finish()
    ecg.finish()


def _trend_lines(chunk: Simulation, start: int) -> str:
    """The trends at every n-th sample of the recording, at 50 Hz or a little more."""
    stride = int(chunk.fs // GRID_HZ)
    table = np.column_stack([getattr(chunk, name)[-start % stride :: stride] for name in _TRENDS])
    line = ",".join(["{:.4f}"] * len(_TRENDS)) + "\n"
    return "".join(line.format(*row) for row in table.tolist()).replace("nan", "")

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from dsp import Analyzer, InputError
from fwave.batch import job
from fwave.batch.analyze import analyze
from fwave.config.plan import Options
from replay_tools.readers import open_recording
from tests.replay_tools.recordings import edf

WAVE = 500 * np.sin(np.arange(600).reshape(3, 200) / 10)
NO_ECG = {"short_psg.bdf", "minimal.xdf", "empty_streams.xdf", "clock_resets.xdf"}
SUFFIXES = {".hea", ".edf", ".bdf", ".xdf", ".ecg", ".mat", ".csv", ".txt"}
PUBLIC = {  # each database, and which of its recordings are read
    "formats": "**/*",
    "aftdb": "?01.hea",
    "bidmc": "bidmc_0[38]_*.csv",
    "cinc2017": "A0000[13].hea",
    "cpsc2018": "*.hea",
    "cpsc2021": "data_21_*.hea",
    "iafdb": "iaf?_ivc.hea",
    "marsh": "00[01]?.hea",
    "mimic_perform_af": "*_00[13].hea",
    "mimic_perform_non_af": "*_00[13].hea",
    "mitdb": "20[137].hea",
    "nstdb": "*.mat",
    "ptbdb": "*.hea",
    "svdb": "80[02].hea",
}


def write(path, data=None):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data or edf({"V1": WAVE}))
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="only a forked worker inherits the fault")
@pytest.mark.parametrize("jobs", [1, 2])
def test_no_bad_file_stops_the_rest(tmp_path, monkeypatch, caplog, capsys, jobs):
    def faulty(path, device):
        if path.stem == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        return {}["bug"] if path.stem == "bug" else open_recording(path, device)

    monkeypatch.setattr(job, "open_recording", faulty)
    paths = [
        write(tmp_path / "crash.edf"),
        write(tmp_path / "a" / "r.edf"),
        write(tmp_path / "bug.edf"),
        write(tmp_path / "sleep.edf", edf({"EEG Cz": WAVE[:, :50], "EOG": WAVE[:, :50]})),
        write(tmp_path / "b" / "R.edf", edf({"V1": WAVE})[:-1]),
    ]
    assert analyze(paths, tmp_path / "out", Options(), jobs=jobs) == 2
    printed = capsys.readouterr()
    assert printed.out.splitlines() == [str(tmp_path / "out" / name) for name in ("r", "R-2")]
    assert "done" not in printed.err
    for said in ("crash.edf: its analysis crashed", "KeyError", "(EEG Cz, EOG)", "cut short"):
        assert said in caplog.text


def test_a_terminal_shows_progress_and_a_pipe_gets_the_folders(tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    paths = [write(tmp_path / f"{name}.edf") for name in "ab"]
    command = [sys.executable, "-m", "fwave", "analyze", *paths, "--out", tmp_path]
    env, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=env) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while data := terminal.read(4096):
                shown += data
        assert process.stdout.read().decode().splitlines() == [str(tmp_path / n) for n in "ab"]
    assert b"1 of 2 done" in shown


@pytest.mark.parametrize("database", PUBLIC)
def test_every_public_recording_is_analysed_or_refused_with_its_cause(
    shared_data, tmp_path, caplog, database
):
    found = (shared_data / database).glob(PUBLIC[database])
    paths = sorted(path for path in found if path.suffix in SUFFIXES)
    assert paths
    refused = set()
    for path in paths:
        if path.suffix == ".mat" and path.with_suffix(".hea").exists():
            continue
        if database in ("formats", "iafdb", "ptbdb"):
            caplog.clear()
            if status := analyze([path], tmp_path, Options(), jobs=1):
                assert (status, "no ECG" in caplog.text) == (2, True), caplog.text
                refused.add(path)
            else:
                assert json.loads((tmp_path / path.stem / "summary.json").read_text())
            continue
        try:
            recording = open_recording(path)
            analyzer = Analyzer(recording.info.fs, recording.info.channels)
        except InputError:
            refused.add(path)
            continue
        left = round(20 * recording.info.fs)
        for block in recording.blocks():
            list(analyzer.advance(block.samples[:left]))
            if (left := left - len(block.samples)) <= 0:
                break
        assert left <= 0, path
    breath_marks = {path for path in paths if path.stem.endswith("_Breaths")}
    bare_matlab = {path for path in paths if path.parent.name == "nstdb"}
    assert refused == {path for path in paths if path.name in NO_ECG} | breath_marks | bare_matlab

import json
import logging
import re
import signal
import subprocess
import sys

import pytest

from fwave import cli
from fwave.config.config_file import load_patient
from replay_tools.simulator import Patient, write_recording


@pytest.fixture
def run(monkeypatch, caplog, tmp_path):
    """Run a command in this process, and return its status and its messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "log_to_stderr", lambda: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fwave", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended, caplog.at_level(logging.WARNING):
            cli.main()
        return ended.value.code, caplog.messages

    return run


def test_known_af_overrules_the_verdict_and_the_results_say_so(run, tmp_path):
    write_recording(tmp_path / "sinus", Patient(rhythm="sinus", leads=("II", "V1"), fs=250), 40)
    assert run("analyze", "sinus.hea", "--out", "out", "--known-af")[0] == 0
    summary = json.loads((tmp_path / "out/sinus/summary.json").read_text())
    [phase] = summary["phases"]
    assert summary["settings"]["known_af"]
    assert phase["rhythm"] == "not_af"
    assert "not in AF" not in (*phase["withheld"].values(), *phase["seconds"])
    assert "was overruled" in (tmp_path / "out/sinus/report.html").read_text()


def test_numbers_from_overruled_flutter_are_named_as_such(run, tmp_path):
    patient = Patient(rhythm="flutter", fwave_uv=110, leads=("II", "V1"), fs=250, resp_channel=True)
    write_recording(tmp_path / "flutter", patient, 120)
    assert run("analyze", "flutter.hea", "--out", "out", "--known-af")[0] == 0
    report = (tmp_path / "out/flutter/report.html").read_text()
    assert "the operator overruled it. The numbers describe flutter waves" in report
    assert "flutter rate follows breathing" in report
    assert run("cohort", "out", "--out", "group")[0] == 0
    assert "includes flutter waves" in (tmp_path / "group/cohort.html").read_text()


def test_the_report_names_flutter_with_its_rate(run, tmp_path):
    patient = Patient(rhythm="flutter", flutter_hz=4, fwave_uv=110, leads=("II", "V1"), fs=250)
    write_recording(tmp_path / "flutter", patient, 40)
    assert run("analyze", "flutter.hea", "--out", "out")[0] == 0
    report = (tmp_path / "out/flutter/report.html").read_text()
    assert re.search(r"Not measured: flutter at (3\.9|4\.0)\d Hz", report)
    assert "Flutter rate" in report


def test_help_does_not_import_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "fwave", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "monitor" in shown.stdout
    assert "numpy" not in shown.stderr


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("monitor absent.hea", "absent.hea does not exist"),
        ("replay absent.hea --to lsl:bed1", "absent.hea does not exist"),
        ("monitor RECORDING --lead V5", "no lead V5; choose one of II, V1"),
        ("analyze RECORDING --out out --lead V5", "no lead V5; choose one of II, V1"),
        ("analyze RECORDING", "--out"),
        ("analyze RECORDING --out RECORDING", "cannot write results"),
        ("monitor RECORDING --speed nan", "above 0"),
        ("monitor mqtt://127.0.0.1/ecg --speed 2", "only to a file"),
        ("monitor RECORDING --config absent.toml", "cannot read absent.toml"),
        ("monitor RECORDING --protocol calm", "one of controlled-respiration, deep-breathing"),
        ("monitor RECORDING --markers lsl:cues", "only to a live source"),
        ("monitor lsl:bed1 --publish lsl:bed1", "another name"),
        ("analyze RECORDING --out out --start 5", "add --protocol"),
        ("analyze RECORDING --out out --protocol deep-breathing --start nan", "0 or more"),
        ("simulate out --rhythm junctional", "af, paced, sinus"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, recording, tmp_path, command, cause):
    status, (line,) = run(*(recording if word == "RECORDING" else word for word in command.split()))
    assert status == 2
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_is_named(run, embedded):
    status, (line,) = run("broker", "--port", embedded)
    assert status == 2
    assert f"cannot listen on 127.0.0.1:{embedded}" in line


def test_options_override_the_config_file(run, tmp_path):
    config = tmp_path / "study.toml"
    config.write_text(
        'version = 1\n[analysis]\nlead = "V1"\nosp_delays = 9\n[patient]\nseed = 3\nfs = 125\n'
    )
    assert load_patient(config, seed=4, rhythm=None) == Patient(seed=4, fs=125)
    assert run("simulate", "p.hea", "--duration", 3, "--config", config) == (0, [])
    status, (warning,) = run("analyze", "p.hea", "--out", ".", "--lead", "II", "--config", config)
    assert status == 0
    assert "too short" in warning
    summary = json.loads((tmp_path / "p" / "summary.json").read_text())
    assert (summary["settings"]["lead"], summary["settings"]["osp_delays"]) == ("II", 9)
    assert summary["source"]["fs"] == 125


def assert_whole(folder, *, complete):
    assert json.loads((folder / "summary.json").read_text())["complete"] is complete
    for name in ("metrics.jsonl", "beats.csv", "fwave.csv"):
        assert (folder / name).read_text().endswith("\n")


def test_ctrl_c_ends_a_monitor_with_whole_files(start, recording, tmp_path):
    monitor = start("monitor", recording, "--out", tmp_path, "--speed", 5)
    assert json.loads(monitor.stdout.readline())["t"] == 1
    monitor.send_signal(signal.SIGINT)
    said = monitor.communicate()[1]
    assert (said.startswith("Results for"), "fwave:" in said, monitor.returncode) == (
        True,
        False,
        0,
    )
    assert_whole(tmp_path, complete=True)


def test_sigterm_stops_analyze_and_its_workers(start, recording, tmp_path):
    long = write_recording(tmp_path / "long.hea", Patient(fs=125, leads=("V1",)), 600)
    analyze = start("analyze", recording, *[long] * 20, "--out", tmp_path / "out", "--jobs", 2)
    analyze.stdout.readline()
    analyze.terminate()
    assert "interrupted" in analyze.communicate()[1]
    assert analyze.returncode == 1
    assert_whole(tmp_path / "out" / "bed1", complete=True)
    assert not (tmp_path / "out" / "long-20").exists()


def test_the_demo_has_its_numbers_at_once_and_ends_with_its_reader(start):
    demo = start("demo")
    assert "Simulated patient. Broker: mqtt://127.0.0.1:" in demo.stderr.readline()
    warm = [json.loads(demo.stdout.readline()) for _ in range(120)][-1]
    assert warm["t"] == 120
    assert None not in [warm[name] for name in ("afr_hz", "osp_hz", "modulation_hz")]
    assert warm["phase"] == "baseline"
    demo.stdout.close()
    said = demo.stderr.read()
    assert (said.startswith("Results for"), "fwave:" in said, demo.wait()) == (True, False, 0)


def test_one_recording_is_analysed_without_a_pool(recording, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "fwave", "analyze", recording]
    shown = subprocess.run([*command, "--out", tmp_path], capture_output=True, check=True)
    assert b"numpy" in shown.stderr
    assert b"pebble" not in shown.stderr


def test_two_leads_of_one_name_get_their_report(recording, start, tmp_path):
    options = ("--channels", "ECG,ECG", "--lead", "ECG (2)", "--out", tmp_path)
    assert start("analyze", recording, *options).communicate()[1] == ""
    assert "ECG (2)" in (tmp_path / "bed1" / "report.html").read_text()

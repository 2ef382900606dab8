import os
import subprocess
import sys

import numpy as np
import pytest


def test_it_says_how_each_channel_is_taken(recording, start):
    process = start("inspect", recording, "--channels", "V1,Resp")
    said = process.communicate()[0]
    assert process.returncode == 0
    for fact in ("WFDB", "100.5 s", "200.5 Hz", "ECG lead", "breathing sensor", "no further"):
        assert fact in said


def test_it_names_the_option_that_is_lacking_and_shows_a_gap(start, tmp_path):
    times_s = np.delete(np.arange(5000) / 250, slice(1000, 1500))
    table = np.column_stack([times_s, 900 * np.sin(7 * times_s)])
    np.savetxt(path := tmp_path / "a.csv", table, "%.3f", ",", header="time,probe", comments="")
    lacking = start("inspect", path)
    assert "--lead" in lacking.communicate()[0]
    assert lacking.returncode == 2
    said = start("inspect", path, "--lead", "probe").communicate()[0]
    assert all(fact in said for fact in ("2 s at 4.0 s", "too short", "no further options"))


@pytest.mark.parametrize("opening", ["[", "{a="])
def test_a_file_nested_absurdly_deep_is_refused(start, tmp_path, opening):
    (path := tmp_path / "deep.toml").write_text("version = 1\na = " + opening * 100_000)
    process = start("protocols", path)
    assert "nested far too deeply" in process.communicate()[1]
    assert process.returncode == 2


def test_an_accented_name_is_printed_under_an_ascii_locale(tmp_path):
    (path := tmp_path / "p.toml").write_bytes('version = 1\n[[phases]]\nname = "apnée"'.encode())
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "fwave", "protocols", path]
    assert b"apn" in subprocess.check_output(command, env=ascii_only)


def test_it_does_not_pass_a_unit_that_is_off_by_a_thousand(recording, start):
    process = start("inspect", recording, "--unit", "uV")
    assert "too small (check --unit)" in process.communicate()[0]
    assert process.returncode == 2

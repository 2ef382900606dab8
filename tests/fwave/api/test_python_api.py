import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import dsp
import fwave
from fwave.config.protocol_files import load_protocol

RELEASE = Path(__file__).parents[2] / "released" / "22e291b"
OPTIONS = {"protocol": "deep-breathing", "start": 5, "patient": "p7", "exclude": [(80, 83)]}
DESCRIBED = {"fs": 200.5, "channels": ["II", "V1"]}


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[!.]*")}


@pytest.fixture(scope="module")
def result(recording):
    return fwave.analyze(recording, **OPTIONS)


@pytest.fixture(scope="module")
def samples(recording):
    return fwave.read(recording).samples


@pytest.fixture(scope="module")
def short(samples):
    return fwave.analyze(samples[:4000], **DESCRIBED, unit="uV")


def test_save_writes_the_very_files_of_the_command(result, recording, start, tmp_path):
    options = "--protocol", "deep-breathing", "--start", 5, "--patient", "p7", "--exclude", "80-83"
    command = start("analyze", recording, *options, "--out", tmp_path)
    saved = contents(result.save(tmp_path / "api"))
    assert command.wait() == 0
    assert saved == contents(tmp_path / "bed1")
    assert contents(result.save(tmp_path / "bed1")) == saved  # known as the same recording's


def test_a_path_a_recording_and_an_array_give_the_same_tables(result, recording, samples):
    for other in (
        fwave.analyze(fwave.read(recording), **OPTIONS),
        fwave.analyze(samples, **DESCRIBED, unit="uV", **OPTIONS),
    ):
        assert_frame_equal(other.metrics.drop(columns="bed"), result.metrics.drop(columns="bed"))
        for table in ("phases", "beats", "events", "fwaves"):
            assert_frame_equal(getattr(other, table), getattr(result, table), check_exact=True)


def test_a_read_session_keeps_its_protocol_and_cues():
    path = RELEASE / "session" / "recording.xdf"
    phases = fwave.analyze(fwave.read(path)).phases
    assert list(phases["name"][:2]) == ["rest", "paced"]
    assert_frame_equal(phases, fwave.analyze(path).phases)


def test_an_array_without_a_unit_has_it_inferred(samples, short, caplog):
    inferred = fwave.analyze(samples[:4000] / 1000, **DESCRIBED)
    assert "the array" in caplog.text
    assert_frame_equal(inferred.fwaves, short.fwaves, atol=0.01)


def test_every_lead_has_its_own_fwaves(result):
    assert list(result.fwaves) == ["II", "V1"]
    assert np.array_equal(result.fwaves.index, result.trend["time_s"])
    np.testing.assert_allclose(result.fwaves["V1"], result.trend["fwave_uv"], atol=0.006)
    assert (result.fwaves["II"] - result.fwaves["V1"]).std() > 1
    assert result.fwaves.loc[80.1:82.9].isna().all(axis=None)


def test_loaded_fwaves_keep_their_lead_when_it_changes(samples, tmp_path):
    ecg = samples.copy()
    ecg[6000:, 1] = 0  # V1 comes off
    fresh = fwave.analyze(ecg, **DESCRIBED, unit="uV")
    loaded = fwave.load(fresh.save(tmp_path)).fwaves
    assert sorted(loaded) == ["II", "V1"]
    for lead in loaded:
        stored = loaded[lead].dropna()
        assert len(stored) > 500
        np.testing.assert_allclose(stored, fresh.fwaves[lead][stored.index], atol=0.006)


def test_a_saved_or_pickled_result_comes_back(result, tmp_path):
    for again in (fwave.load(result.save(tmp_path)), pickle.loads(pickle.dumps(result))):
        for table in ("phases", "metrics", "beats", "events", "trend"):
            assert_frame_equal(getattr(again, table), getattr(result, table))


def test_a_released_folder_loads_without_invented_fields():
    old = fwave.load(RELEASE / "session")
    stored = json.loads((RELEASE / "session" / "summary.json").read_text())["phases"]
    assert old.phases["afr_hz"][0] == stored[0]["afr_hz"]
    assert old.phases["afr_low_hz"].isna().all() and old.metrics["flutter_hz"].isna().all()
    assert "software" not in old.summary
    assert list(old.fwaves) == ["V1"]
    assert old.events["text"][0] == "rest started"
    assert old.plot()._repr_png_().startswith(b"\x89PNG")


def test_save_never_replaces_another_recordings_results(result, short, tmp_path):
    live = shutil.copytree(RELEASE / "session", tmp_path / "live")
    unmarked = shutil.copytree(live, tmp_path / "old", ignore=lambda *_: [".live", "recording.xdf"])
    for folder in (result.save(tmp_path / "other"), live, unmarked):
        before = contents(folder)
        with pytest.raises(fwave.InputError, match="choose another folder"):
            short.save(folder)
        assert contents(folder) == before


def test_load_names_what_is_wrong(short, tmp_path):
    folder = short.save(tmp_path / "one")
    with pytest.raises(fwave.InputError, match="name one inside it"):
        fwave.load(tmp_path)
    (folder / "metrics.jsonl").write_bytes((folder / "metrics.jsonl").read_bytes()[:-20])
    assert len(fwave.load(folder).metrics) == len(short.metrics) - 1
    (folder / "summary.json").write_text("{")
    with pytest.raises(fwave.InputError, match=r"summary\.json cannot be read"):
        fwave.load(folder)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fs": None}, "needs its rate"),
        ({"source": np.zeros((2, 900))}, "transpose"),
        ({"source": np.zeros((0, 2))}, "no samples"),
        ({"source": object()}, "real numbers"),
        ({"unit": "mmHg"}, "unit must be"),
        ({"protocol": "yoga"}, "no protocol 'yoga'"),
        ({"exclude": (1, 2)}, "pairs of seconds"),
        ({"start": -1}, "0 or more"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(fwave.InputError, match=cause):
        fwave.analyze(**{"source": np.zeros((900, 2)), **DESCRIBED} | change)


def test_a_read_recording_refuses_a_unit_that_it_would_ignore(recording):
    with pytest.raises(fwave.InputError, match="read already"):
        fwave.analyze(fwave.read(recording), unit="V")


def test_a_result_reads_as_words_and_escapes_names(samples, result, capsys):
    assert f"{result.phases['afr_hz'][0]:.2f} Hz" in repr(result)
    odd = fwave.analyze(samples[:100], **DESCRIBED, unit="uV", patient="<i>$^$", progress=True)
    assert "Analysing array [###" in capsys.readouterr().err
    assert "not measured: rhythm not known" in repr(odd)
    assert "&lt;i&gt;" in odd._repr_html_()
    assert odd.plot()._repr_png_()


def test_the_analyzer_takes_a_protocol_by_name_path_or_object(samples):
    file = RELEASE / "protocol.toml"
    for protocol, phase in [
        ("deep-breathing", "deep breathing"),
        (file, "rest"),
        (load_protocol(str(file)), "rest"),
    ]:
        analyzer = fwave.Analyzer(**DESCRIBED, protocol=protocol)
        analyzer.cue(fwave.Cue(0, "next"))
        metrics = analyzer.push(samples[:500])[-1]
        assert metrics.phase == phase
        assert metrics.to_dict() == json.loads(msgspec.json.encode(metrics))
    with pytest.raises(dsp.InputError, match=r"fwave\.Analyzer"):
        dsp.Analyzer(**DESCRIBED, protocol="deep-breathing")


def test_either_analyzer_is_an_instance_of_the_other():
    class Own(fwave.Analyzer):
        pass

    assert isinstance(fwave.Analyzer(**DESCRIBED), dsp.Analyzer)
    assert isinstance(dsp.Analyzer(**DESCRIBED), fwave.Analyzer)
    assert not isinstance(fwave.Analyzer(**DESCRIBED), Own)


def test_importing_fwave_loads_nothing_heavy():
    code = "import sys, fwave; print({'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

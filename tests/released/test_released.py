"""What a release promised may only grow. Each folder here is one release: see snapshot.py.

Structure is held exactly and numbers loosely, since the signal processing may improve.
"""

import json
import shutil
import tomllib
from pathlib import Path

import pytest
from pytest import approx

from tests.released import snapshot
from tests.released.snapshot import fields, read_csv, read_json, read_metrics, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path_factory):
    """A copy, so that no command can change the fixtures."""
    return shutil.copytree(request.param, tmp_path_factory.mktemp("release") / "copy")


@pytest.fixture(scope="module")
def sessions(release, tmp_path_factory):
    """The release's result folder, and the one made now from its recording alone."""
    out = tmp_path_factory.mktemp("analysed")
    run("analyze", release / "session/recording.xdf", "--out", out)
    return release / "session", out / "recording"


def lost_fields(old, new):
    return [
        f"{path}: was {kinds}, is {new.get(path, 'gone')}"
        for path, kinds in old.items()
        if path not in new or (kinds and not set(new[path]) <= set(kinds))
    ]


def holds(old, new):
    """Whether `new` is `old`, but for added keys at any depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return old == new


def takes_every_call(old, new):
    """Whether each call that suited the parameters `old` suits `new`, and means the same."""
    if old is None or new is None:
        return old == new

    def positional(words):
        return [word.strip("/=") for word in (words[: words.index("*")] if "*" in words else words)]

    def named(words):
        return {word.rstrip("=") for word in words if word[0] not in "*/"}

    def required(words):
        return {word.lstrip("/") for word in words if word[-1] not in "*="}

    return (
        positional(new)[: len(positional(old))] == positional(old)
        and named(old) <= named(new)
        and required(new) <= required(old)
    )


def test_there_is_a_release_to_hold_to():
    assert RELEASES


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("a b= * c=", True),
        ("a= b= d= * e= c=", True),
        ("a b= c=", True),
        ("a * c=", False),
        ("a b=", False),
        ("a x= * c=", False),
        ("b= a= * c=", False),
        ("a d= b= * c=", False),
        ("a b * c=", False),
        ("a * b= c=", False),
        ("/a b= * c=", False),
        ("a b= * c= d", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, allowed):
    assert takes_every_call(["a", "b=", "*", "c="], new.split()) == allowed


def test_commands_keep_their_arguments_and_options(release):
    was, now = read_json(release / "commands.json"), snapshot.commands()
    assert was.keys() <= now.keys()
    for command, old in was.items():
        new = now[command]
        for flag, option in old["options"].items():
            assert flag in new["options"], f"{command} lost {flag}"
            assert new["options"][flag]["takes_value"] == option["takes_value"], (command, flag)
        for flag, option in new["options"].items():
            assert option["required"] <= old["options"].get(flag, {}).get("required", False), (
                f"{command} now requires {flag}"
            )
        count = len(old["arguments"])
        for before, after in zip(old["arguments"], new["arguments"][:count], strict=True):
            assert after["required"] <= before["required"], command
            assert after["many"] >= before["many"], command
        assert not any(added["required"] for added in new["arguments"][count:]), command


def test_promised_names_keep_their_members_and_signatures(release):
    now = snapshot.names()
    assert not [
        f"{name}: was {old}, is {now.get(name, 'gone')}"
        for name, old in read_json(release / "names.json").items()
        if name not in now or not takes_every_call(old, now[name])
    ]


def test_topics_keep_their_fields(release, broker):
    now = snapshot.topics(release, broker)
    for topic, old in read_json(release / "topics.json").items():
        assert not lost_fields(old, now.get(topic, {})), topic


def test_the_metrics_schema_keeps_its_fields_and_their_types(release):
    def allowed(field):
        options = field.get("anyOf", [field])
        types = {(each.get("type"), each.get("const")) for each in options if "enum" not in each}
        return types, {word for each in options for word in each.get("enum", ())}

    was, now = read_json(release / "metrics.schema.json"), json.loads(run("schema"))
    assert set(was["required"]) <= set(now["required"])
    for name, field in was["properties"].items():
        (old_types, old_words), (types, words) = allowed(field), allowed(now["properties"][name])
        assert types == old_types and words >= old_words, name


def test_result_files_keep_their_fields_and_columns(sessions):
    old, new = sessions
    for file in old.glob("[!.]*"):
        assert file.name == "recording.xdf" or (new / file.name).stat().st_size
    for table in old.glob("*.csv"):
        before, after = (list(read_csv(folder / table.name)[0]) for folder in sessions)
        assert after[: len(before)] == before, table.name
    assert not lost_fields(*(fields([read_json(each / "summary.json")]) for each in sessions))
    assert not lost_fields(*(fields(read_metrics(each)) for each in sessions))


def test_a_recording_brings_back_its_bed_settings_and_phases(sessions):
    was, now = (read_json(folder / "summary.json") for folder in sessions)
    for key in ("schema", "bed", "complete", "source", "settings", "protocol"):
        assert holds(was[key], now[key]), f"{key}: was {was[key]}, is {now[key]}"
    for old, new in zip(was["phases"], now["phases"], strict=True):
        for key in ("name", "start_s", "end_s", "compared", "pacer_hz"):
            assert new[key] == old[key], key
    before, after = (
        [(each["schema"], each["bed"], each["t"], each["phase"]) for each in read_metrics(folder)]
        for folder in sessions
    )
    assert after == before


def test_a_recording_gives_about_the_same_numbers(sessions):
    was, now = (read_json(folder / "summary.json")["phases"][0] for folder in sessions)
    assert (now["rhythm"], now["lead"]) == (was["rhythm"], was["lead"])
    assert now["afr_hz"] == approx(was["afr_hz"], abs=0.3)
    assert now["heart_rate_bpm"] == approx(was["heart_rate_bpm"], rel=0.1)
    assert now["fwave_amplitude_uv"] == approx(was["fwave_amplitude_uv"], rel=0.4)
    for table in ("beats.csv", "fwave.csv"):
        before, after = (len(read_csv(folder / table)) for folder in sessions)
        assert after == approx(before, rel=0.1), table


def test_stored_results_join_a_cohort_unchanged(release, tmp_path):
    run("cohort", release / "session", "--out", tmp_path)
    was, now = read_csv(release / "cohort.csv"), read_csv(tmp_path / "cohort.csv")
    assert list(now[0])[: len(was[0])] == list(was[0])
    for old, new in zip(was, now, strict=True):
        del old["withheld"]  # prose, which may also speak of measures added since
        assert {column: new[column] for column in old} == old
    assert (tmp_path / "cohort.png").stat().st_size
    assert (tmp_path / "statistics.txt").stat().st_size


def test_the_protocol_file_is_listed_whole(release):
    protocol = tomllib.loads((release / "protocol.toml").read_text("utf-8"))
    listing = run("protocols", release / "protocol.toml")
    for each in (protocol, *protocol["phases"]):
        assert each["name"] in listing


def test_the_config_and_protocol_files_mean_what_they_did(release, tmp_path):
    config, record = release / "config.toml", tmp_path / "bed.hea"
    run("simulate", record, "--duration", 45, "--config", config)
    protocol = release / "protocol.toml"
    run("analyze", record, "--config", config, "--protocol", protocol, "--out", tmp_path)
    tables = tomllib.loads(config.read_text("utf-8"))
    now = read_json(tmp_path / "bed/summary.json")
    assert holds(tables["analysis"], now["settings"])
    assert holds(tables["device"], now["source"])
    assert holds(tables["patient"], read_json(tmp_path / "bed.truth/patient.json")["patient"])
    assert holds(read_json(release / "session/summary.json")["protocol"], now["protocol"])

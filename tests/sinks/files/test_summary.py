import json
from pathlib import Path

import pytest

import fwave
from dsp import InputError
from sinks.files.summary import Summary

RELEASED = Path(__file__).parents[2] / "released"


def stored(commit):
    return json.loads((RELEASED / commit / "session/summary.json").read_bytes())


def holds(old, new):
    if isinstance(old, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return old == new


@pytest.mark.parametrize(("commit", "release"), [("22e291b", "0.1.0"), ("9f72a30", "0.2.0")])
def test_a_released_summary_is_read_whole_and_names_its_true_release(commit, release):
    read = json.loads(Summary.read(RELEASED / commit / "session").encode())
    assert holds(stored(commit) | {"software": release}, read)


def test_the_first_release_gains_what_its_protocol_shows_for_every_reader(tmp_path):
    folder = fwave.load(RELEASED / "22e291b/session").save(tmp_path)
    older = stored("22e291b")
    older["phases"] = [older["phases"][0], older["phases"][1] | {"end_s": 69}]
    (folder / "summary.json").write_text(json.dumps(older))
    summary, result = Summary.read(folder), fwave.load(folder)
    assert [phase.cut_short for phase in summary.phases] == [False, True]
    assert summary.phases_not_run == ("wait",)
    assert list(result.phases["cut_short"]) == [False, True]
    assert "not run: wait" in repr(result)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"schema": 2}', "upgrade fwave"),
        (b'{"schema": 1}', "missing required field"),
        (b'{"schema": 1, "bed": "\xff"}', "no summary of fwave's"),
        (b'{"schema": 1, "settings": {"min_quality": 7}}', "min_quality is 7"),
        (b"", "no summary of fwave's"),
    ],
)
def test_a_summary_that_cannot_be_used_is_named_with_the_cause(tmp_path, content, cause):
    (tmp_path / "summary.json").write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        Summary.read(tmp_path)
    assert str(tmp_path) in str(refusal.value)

import json
from dataclasses import replace

import numpy as np
import pytest

from dsp import InputError, Step
from dsp.core.withheld import Cause
from fwave.batch.job import Job, bed_items, run_job
from fwave.config.plan import Options
from replay_tools.readers import open_recording
from replay_tools.recording import Recording
from replay_tools.simulator import Patient, write_recording


def short(folder, seconds=5):
    return write_recording(folder / "r.hea", Patient(fs=200, leads=("V1",)), seconds)


class Coughing(Recording):
    def __init__(self, clean, from_s, to_s):
        self.info, self._clean, self._span = clean.info, clean, (from_s, to_s)

    def blocks(self):
        for block in self._clean.blocks():
            t = (block.index + np.arange(len(block.samples))) / self.info.fs
            cough = 3000 * np.sin(40 * t) * (t >= self._span[0]) * (t < self._span[1])
            yield replace(block, samples=block.samples + cough[:, None])


def test_excluded_samples_count_for_nothing(tmp_path):
    clean = open_recording(short(tmp_path, 40))

    def metrics(recording, *exclude):
        items = bed_items(recording, Options(exclude=exclude), "bed")
        return [item.metrics for item in items if isinstance(item, Step) and item.metrics]

    coughing = Coughing(clean, 30.5, 33)
    left_out = metrics(coughing, (30.5, 33))
    assert left_out == metrics(clean, (30.5, 33)) != metrics(coughing)
    assert [each.t for each in left_out] == list(range(1, 41))


class Unplugged(Coughing):
    def blocks(self):
        for block in self._clean.blocks():
            t = (block.index + np.arange(len(block.samples))) / self.info.fs
            is_off = (t >= self._span[0]) & (t < self._span[1])
            yield replace(block, samples=np.where(is_off[:, None], 0, block.samples))


@pytest.mark.parametrize("end_s", [45, 46.5, 48])
def test_only_a_real_fault_is_blamed_after_a_long_exclusion(tmp_path, end_s):
    clean = open_recording(short(tmp_path, 75))

    def causes(recording):
        items = bed_items(recording, Options(exclude=((30, end_s),)), "bed")
        messages = [item.metrics for item in items if isinstance(item, Step) and item.metrics]
        return {cause for each in messages[30:] for cause in each.withheld_cause.values()}

    assert not causes(clean) & {Cause.LEAD_FAULT, Cause.NO_BEATS, Cause.LITTLE_SIGNAL}
    assert Cause.LEAD_FAULT in causes(Unplugged(clean, end_s, end_s + 4))


def test_the_results_say_what_was_left_out_and_blame_no_electrode(recording, tmp_path, start):
    ranges = "--exclude=35-40", "--exclude=30-36", "--exclude=95-200"
    assert start("analyze", recording, "--out", tmp_path, *ranges).wait() == 0
    folder = tmp_path / "bed1"
    summary = json.loads((folder / "summary.json").read_text())
    first, last = summary["excluded"]
    assert first == {"start_s": 30, "end_s": 40}
    assert last == pytest.approx({"start_s": 95, "end_s": 100.5}, abs=0.01)
    seconds = summary["phases"][0]["seconds"]
    assert 16 <= seconds["left out on request"] <= 19  # with a second at each of three edges
    assert "no signal" not in seconds
    assert "missing" not in (folder / "metrics.jsonl").read_text()
    events = (folder / "events.csv").read_text()
    assert '30.000,mark,"30 to 40 s is left out on request"' in events
    assert "missing" not in events
    assert "Left out on request: 30 to 40 s (0:30 to 0:40)" in (folder / "report.html").read_text()


@pytest.mark.parametrize("bad", [(5, 5), (9, 3), (-1, 3), (np.nan, 3)])
def test_a_range_must_run_forwards(bad):
    with pytest.raises(InputError, match="end after it starts"):
        Options(exclude=(bad,))


def test_a_range_must_be_two_numbers(recording, tmp_path, start):
    command = start("analyze", recording, "--out", tmp_path, "--exclude", "1:30")
    assert "is not FROM-TO" in command.communicate()[1]
    assert command.returncode == 2


def test_a_range_after_the_end_is_refused_before_anything_is_written(tmp_path):
    outcome = run_job(Job(short(tmp_path), tmp_path / "out", Options(exclude=((6, 9),))))
    assert (outcome.status, "end at 5 s" in outcome.problem) == (2, True)
    assert not (tmp_path / "out").exists()

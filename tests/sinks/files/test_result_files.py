import asyncio
import csv
import json
from collections import Counter
from dataclasses import replace
from operator import length_hint

import pytest

from dsp import Event, InputError, Phase, PhaseSummary, Protocol
from sinks.files.disk import Disk
from sinks.files.result_files import ResultFiles
from streamer.bed.sink_queue import SinkQueue
from streamer.contracts import RunEnded
from tests.sinks.items import fed_by, started, step, stream, until

ENDED = RunEnded((PhaseSummary(name="all", start_s=0, end_s=2, afr_hz=6.0),))


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def analyze(folder, *items):
    with ResultFiles(folder) as files:
        for item in items:
            files.handle(item)


def test_a_run_fills_the_folder(tmp_path):
    analyze(tmp_path, started(), step(1), step(2), ENDED)
    assert not list(tmp_path.glob(".*"))
    assert "bed1" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [json.loads(line)["t"] for line in lines(tmp_path / "metrics.jsonl")] == [1, 2]
    assert lines(tmp_path / "beats.csv") == ["time_s,kind", "0.400,dominant", "1.400,dominant"]
    fwave = lines(tmp_path / "fwave.csv")
    assert fwave[:3] == ["time_s,fwave_uv,frequency_hz", "0.00,0.00,", "0.02,27.38,6.0000"]
    assert len(fwave) == 101
    written = summary(tmp_path)
    assert (written["schema"], written["complete"]) == (1, True)
    assert written["source"] == {
        "correction": None,
        "stream": None,
        "belt": None,
        "fs": 250,
        "channels": ["II", "V1", "Resp"],
        "start_time": None,
        "name": None,
        "id": None,
        "replay": False,
    }
    assert written["settings"]["lead"] is None
    assert written["phases"][0]["afr_hz"] == 6.0


async def test_live_results_reach_the_disk_at_once_and_survive_cancellation(tmp_path):
    queue = asyncio.Queue()
    task = asyncio.create_task(ResultFiles(tmp_path).run(fed_by(queue)))
    queue.put_nowait(started())
    queue.put_nowait(step(1))
    await until(lambda: len(lines(tmp_path / "fwave.csv")) == 51)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert len(lines(tmp_path / "metrics.jsonl")) == 1
    assert (summary(tmp_path)["complete"], summary(tmp_path)["phases"]) == (False, [])


async def test_a_live_run_never_overwrites_another(tmp_path):
    await ResultFiles(tmp_path).run(stream(started(250), ENDED, started(500), ENDED))
    await ResultFiles(tmp_path).run(stream(started(125), ENDED))
    rates = [summary(tmp_path / run)["source"]["fs"] for run in (".", "run-2", "run-3")]
    assert rates == [250, 500, 125]


def test_analysing_again_replaces_the_results(tmp_path):
    analyze(tmp_path, started(), step(1), step(2), ENDED)
    analyze(tmp_path, started(), step(1), ENDED)
    assert len(lines(tmp_path / "metrics.jsonl")) == 1
    assert not (tmp_path / "run-2").exists()


def test_an_unwritable_folder_is_refused_before_anything_runs(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot write results to .*choose another folder"):
        ResultFiles(tmp_path / "file" / "out")


def test_the_summary_has_the_protocol_and_each_phase_as_it_finishes(tmp_path):
    run = replace(started(), protocol=Protocol(name="study", phases=(Phase(name="all"),)))
    analyze(tmp_path, run, step(1), replace(step(2), finished_phases=ENDED.phases))
    written = summary(tmp_path)
    assert (written["protocol"]["name"], written["complete"]) == ("study", False)
    assert [phase["name"] for phase in written["phases"]] == ["all"]


def test_marks_stay_text_in_the_events_file(tmp_path):
    marks = [Event(t=1, kind="mark", text=text) for text in ("=1+1", 'a,"b"\nc')]
    analyze(tmp_path, started(), step(1, events=marks), Event(t=2, kind="link", text="lost"))
    with (tmp_path / "events.csv").open(newline="") as file:
        assert [row["text"] for row in csv.DictReader(file)] == ["'=1+1", 'a,"b"\nc', "lost"]


async def test_analysing_never_replaces_a_live_session(tmp_path):
    await ResultFiles(tmp_path).run(stream(started(), step(1)))
    with pytest.raises(InputError, match="live session's files; choose another"):
        analyze(tmp_path, started())
    assert len(lines(tmp_path / "metrics.jsonl")) == 1


@pytest.mark.parametrize("method", ["handle", "html"])
def test_a_failing_report_loses_no_other_file(tmp_path, monkeypatch, caplog, method):
    monkeypatch.setattr(f"sinks.report.Report.{method}", lambda *_: 1 / 0)
    analyze(tmp_path, started(), step(1), ENDED)
    assert summary(tmp_path)["complete"]
    assert len(lines(tmp_path / "metrics.jsonl")) == 1
    assert caplog.text.count("no report.html could be made") == 1


async def test_items_that_have_queued_up_go_to_the_disk_in_one_turn():
    marks, seen = [Event(t=n, kind="mark", text="m") for n in range(20)], []

    class Slow:
        name = "slow"

        def wants(self, item):
            return True

        async def run(self, items):
            def note_backlog(item):
                seen.append((item, length_hint(items)))

            await Disk("file", None).serve(items, note_backlog, lambda: None)

    queue = SinkQueue(Slow(), Counter())
    for mark in marks:
        queue.put(mark)
    await queue.close()
    assert seen == [(mark, 0) for mark in marks]

import asyncio
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import pyxdf

from dsp import Cue, Event, InputError, Phase, Protocol, Settings
from replay_tools.readers import open_recording
from sinks.files import disk
from sinks.files.recorder import Recorder
from sinks.files.result_files import ResultFiles
from streamer.bed.bed import Bed
from streamer.contracts import Block, RunEnded, StreamInfo
from tests.sinks.items import FS, block, fed_by, started, step, stream, until

ENDED = RunEnded(())


def load(folder, caplog):
    """The streams as pyxdf gives them by default. It must have nothing to complain of."""
    streams, _ = pyxdf.load_xdf(folder / "recording.xdf")
    assert not [r for r in caplog.records if "pyxdf" in r.name and r.levelno >= logging.WARNING]
    return streams


def numbers(folder):
    blocks = open_recording(folder / "recording.xdf").blocks()
    return np.concatenate([b.index + np.arange(len(b.samples)) for b in blocks]).tolist()


async def test_pyxdf_sees_true_times_across_gaps_and_readable_events(tmp_path, caplog):
    mark = Event(t=1.5, kind="mark", text="coughed")
    items = block(1), step(1), Block(FS + 3, np.ones((7, 3))), step(2, events=(mark,)), block(9)
    await Recorder(tmp_path).run(stream(started(), *items, Cue(1.5, "mark", "coughed"), ENDED))
    ecg, events, cues = load(tmp_path, caplog)
    expected = [*range(FS), *range(FS + 3, FS + 10), *range(8 * FS, 9 * FS)]
    assert ecg["time_stamps"] == pytest.approx(np.array(expected) / FS)
    assert numbers(tmp_path) == expected
    assert np.array_equal(ecg["time_series"][:FS], block(1).samples)
    assert (events["time_series"], *events["time_stamps"]) == ([["mark: coughed"]], 1.5)
    assert json.loads(cues["time_series"][0][0])["kind"] == "mark"
    assert "cut short" not in caplog.text


async def test_the_session_comes_back_exactly_whatever_its_names(tmp_path, caplog):
    name = "</name>\x00&\r µ"
    info = StreamInfo(1000 / 3, ("V1", name), datetime(2026, 1, 2, 3, 4, 5, 678901, UTC))
    protocol = Protocol(name=name, phases=(Phase(name=name, inhale_s=4, exhale_s=4),))
    run = replace(started(), bed=name, info=info, settings=Settings(lead="V1"), protocol=protocol)
    cues = Cue(0.1 + 0.2, "next"), Cue(0.1, "mark", name)
    samples = np.array([[0.1, np.nan], [1e300, -7]])
    await Recorder(tmp_path).run(stream(run, *cues, Block(0, samples), ENDED))
    load(tmp_path, caplog)
    read = open_recording(tmp_path / "recording.xdf")
    assert (read.info, read.cues) == (info, cues)
    session = read.session
    assert (session.bed, session.settings, session.protocol) == (name, run.settings, protocol)
    values = np.concatenate([b.samples for b in read.blocks()])
    np.testing.assert_array_equal(values, np.float32([[0.1, np.nan], [np.inf, -7]]))


async def test_a_run_that_ends_in_a_gap_keeps_its_length(tmp_path):
    bed = Bed("bed1", Settings(), duration_s=2.5)
    items = [item for each in (started().info, block(1), block(9)) for item in bed.take(each)]
    await Recorder(tmp_path).run(stream(*items, *bed.finish()))
    assert numbers(tmp_path) == [*range(FS), 2.5 * FS - 1]


async def test_what_a_full_disk_left_is_still_one_run_from_sample_0(tmp_path):
    await Recorder(tmp_path).run(stream(started(), block(2), block(4000), ENDED))
    assert numbers(tmp_path) == [0, *range(FS, 2 * FS), 3602 * FS, *range(3999 * FS, 4000 * FS)]


async def test_each_run_shares_a_new_folder_with_its_results_at_any_pace(tmp_path):
    first, second = [[started(fs), block(1), ENDED] for fs in (250, 500)], [[started(125), ENDED]]
    for runs in (first, second):
        for sink in (Recorder(tmp_path), ResultFiles(tmp_path)):
            await sink.run(stream(*(item for run in runs for item in run)))
    for name, fs in ((".", 250), ("run-2", 500), ("run-3", 125)):
        assert open_recording(tmp_path / name / "recording.xdf").info.fs == fs
        assert json.loads((tmp_path / name / "summary.json").read_text())["source"]["fs"] == fs
    with pytest.raises(InputError, match="live session"):
        ResultFiles(tmp_path).handle(started())


async def test_analyze_gives_the_live_results_byte_for_byte(tmp_path):
    protocol = Protocol(name="study", phases=(Phase(name="a", duration_s=8), Phase(name="b")))
    bed = Bed("cot 3", Settings(lead="II"), protocol=protocol, live=True)
    noise = np.random.default_rng(0).normal(0, 9, (30, FS, 3))
    blocks = [Block(70 + n * FS, (block(1).samples + noise[n])[: FS - n // 25]) for n in range(30)]
    source = started().info, *blocks[:3], Cue(1, "next"), Cue(14.2, "lead", "V1"), *blocks[3:]
    items = [*(item for each in source for item in bed.take(each)), *bed.finish()]
    live = tmp_path / "live"
    for sink in (Recorder(live), ResultFiles(live)):
        await sink.run(stream(*items))
    command = "-m", "fwave", "analyze", live / "recording.xdf", "--out", tmp_path
    assert await (await asyncio.create_subprocess_exec(sys.executable, *command)).wait() == 0
    for name in (
        "metrics.jsonl",
        "summary.json",
        "beats.csv",
        "fwave.csv",
        "breathing.csv",
        "events.csv",
    ):
        assert (tmp_path / "recording" / name).read_bytes() == (live / name).read_bytes()
    assert len(json.loads((live / "summary.json").read_text())["phases"]) == 2


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def disk_full_for_seconds_2_and_3(file):
    for item in (started(), block(1), step(1)):
        yield item
    with files_limited_to(file.stat().st_size + 10):
        for item in (block(2), step(2), Cue(2, "next"), block(3), step(3)):
            yield item
    for item in (block(4), step(4), ENDED):
        yield item


async def test_a_full_disk_leaves_a_gap_in_the_recording_and_loses_no_cue(tmp_path, caplog):
    losses = Counter()
    await Recorder(tmp_path, losses).run(disk_full_for_seconds_2_and_3(tmp_path / "recording.xdf"))
    assert losses == {"samples not recorded": 2 * FS}
    assert caplog.text.count("cannot write the recording") == 1
    assert "500 samples could not be written" in load(tmp_path, caplog)[1]["time_series"][0][0]
    assert numbers(tmp_path) == [*range(FS), *range(3 * FS, 4 * FS)]
    assert open_recording(tmp_path / "recording.xdf").cues == (Cue(2, "next"),)


async def test_a_full_disk_leaves_whole_lines_in_the_results(tmp_path, caplog):
    losses, metrics = Counter(), tmp_path / "metrics.jsonl"
    await ResultFiles(tmp_path, losses).run(disk_full_for_seconds_2_and_3(metrics))
    assert losses == {"seconds of results not written": 2}
    assert caplog.text.count("cannot write the result files") == 1
    assert [json.loads(line)["t"] for line in metrics.read_text().splitlines()] == [1, 4]
    assert json.loads((tmp_path / "summary.json").read_text())["complete"] is False


async def test_a_disk_that_is_full_from_the_start_gets_the_header_later(tmp_path, caplog):
    async def items():
        with files_limited_to(10):
            yield started()
            yield block(1)
        yield block(2)

    await Recorder(tmp_path).run(items())
    assert load(tmp_path, caplog)[0]["time_stamps"][0] == 1


async def test_kill_9_loses_under_2_s(tmp_path, caplog):
    source = tmp_path / "source"
    await Recorder(source).run(stream(started(), *map(block, range(1, 120)), ENDED))
    command = "-m", "fwave", "monitor", source / "recording.xdf", "--out", tmp_path / "out"
    monitor = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=subprocess.PIPE)
    try:
        async with asyncio.timeout(60):
            while json.loads(await monitor.stdout.readline()).get("t", 0) < 4:
                pass
    finally:
        monitor.kill()
        rest, _ = await monitor.communicate()
    assert monitor.returncode == -signal.SIGKILL
    reached_s = 4 + len(rest.splitlines())
    stamps = load(tmp_path / "out", caplog)[0]["time_stamps"]
    assert stamps[-1] > reached_s - 2
    assert numbers(tmp_path / "out") == list(range(len(stamps)))
    assert "cut short" in caplog.text


async def test_a_recording_is_forced_to_disk_off_the_loop_and_says_where_it_is(
    tmp_path, monkeypatch, caplog
):
    caplog.set_level("INFO")
    synced, fsync = {}, os.fsync

    def noting(descriptor):
        fsync(descriptor)
        synced[os.fstat(descriptor).st_ino] = threading.current_thread()

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(disk, "SYNC_EVERY_S", 0.01)
    (tmp_path / "summary.json").touch()
    queue, states, file = asyncio.Queue(), [], tmp_path / "run-2/recording.xdf"
    task = asyncio.create_task(Recorder(tmp_path, None, states.append).run(fed_by(queue)))
    for item in (started(), block(1)):
        queue.put_nowait(item)
    await until(lambda: states and {file.stat().st_ino, file.parent.stat().st_ino} <= set(synced))
    queue.put_nowait(None)
    await task
    assert threading.current_thread() not in synced.values()
    last = states[-1]
    assert (last.folder, last.size_bytes) == (file.parent, file.stat().st_size)
    assert (last.diverted, last.failing) == (True, False)
    assert f"{tmp_path} already holds a session, so this one goes to {file.parent}" in caplog.text

import asyncio
import logging

from fwave.live.ward_log import naming_beds_in_logs
from streamer.ward.worker import current_bed

log = logging.getLogger("streamer.test")


async def logged(caplog, lines):
    with naming_beds_in_logs():
        for bed, text in lines:
            current_bed.set(bed)
            log.warning("%s", text)
        await asyncio.sleep(0)
    return [record.getMessage() for record in caplog.records]


async def test_a_hundred_beds_that_fall_silent_together_give_one_line(caplog):
    lines = [(f"cot {n}", f"no samples from mqtt://host/cot {n}/ecg") for n in range(100)]
    assert await logged(caplog, lines) == [
        "cot 0, cot 1, cot 2 and 97 more beds, such as cot 0: no samples from mqtt://host/cot 0/ecg"
    ]


async def test_a_few_beds_and_the_ward_itself_each_keep_their_own_line(caplog):
    lines = [("a", "samples lost: 5"), ("b", "samples lost: 7"), (None, "no broker")]
    assert await logged(caplog, lines) == ["no broker", "a: samples lost: 5", "b: samples lost: 7"]

"""Read an amplifier and its markers through a cut of the network, and print what came, as JSON.

Run it in a network namespace of its own: network_cut.py SECONDS CUT_COMMAND MEND_COMMAND
"""

import asyncio
import json
import sys
from collections import defaultdict

import numpy as np

from streamer.address import LslAddress
from streamer.contracts import Block
from streamer.lsl.library import load_pylsl
from streamer.lsl.markers import LslMarkers
from streamer.lsl.source import LslSource

FS, ROWS = 250, 25


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.05)


async def shell(command):
    assert await (await asyncio.create_subprocess_shell(command)).wait() == 0


async def main(seconds, cut, mend):
    pylsl = load_pylsl()
    stream = pylsl.StreamInfo("amp", "ECG", 1, FS, "float32", "amp-1")
    stream.set_channel_units(["microvolts"])
    ecg = pylsl.StreamOutlet(stream)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues-1"))
    items, markers, sent = defaultdict(list), [], [0]

    async def read():
        async for item in LslSource(LslAddress()).read():
            items[type(item).__name__].append(item)

    async def send():
        origin = pylsl.local_clock()
        while True:
            rows = np.arange(sent[0], sent[0] + ROWS)
            await asyncio.sleep(origin + rows[-1] / FS - pylsl.local_clock())
            ecg.push_chunk(rows[:, None].tolist(), (origin + rows / FS).tolist())
            sent[0] += ROWS

    follow = LslMarkers(LslAddress()).follow(lambda text, *_: markers.append(text))
    tasks = [asyncio.create_task(read()), asyncio.create_task(follow)]
    await until(lambda: ecg.have_consumers() and cues.have_consumers())
    tasks.append(asyncio.create_task(send()))
    blocks = items[Block.__name__]
    await until(lambda: blocks)
    await shell(cut)
    cues.push_sample(["in the cut"])
    await asyncio.sleep(float(seconds))
    await until(lambda: any("waiting for" in (link.reason or "") for link in items["Link"]))
    await shell(mend)
    cues.push_sample(["after it"])
    last = sent[0] + FS
    await until(lambda: blocks[-1].samples[-1, 0] > last and "after it" in markers)
    numbers = np.concatenate([each.index + np.arange(len(each.samples)) for each in blocks])
    values = np.concatenate([each.samples[:, 0] for each in blocks])
    outcome = {
        "rates": [info.fs for info in items["StreamInfo"]],
        "lost": int(numbers[-1] + 1 - len(numbers)),
        "misplaced": int((numbers != values).sum()),
        "notes": [note.text for note in items["Note"]],
        "markers": markers,
    }
    print(json.dumps(outcome))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

"""Bed items for the sinks' tests."""

import asyncio

import numpy as np

from dsp import Beat, Metrics, Settings, Step, Trace
from streamer.contracts import Block, RunStarted, StreamInfo

FS = 250


def started(fs=FS):
    return RunStarted("bed1", StreamInfo(fs, ("II", "V1", "Resp")), Settings(), ("II", "V1"))


def block(second):
    """The second of signal that ends at `second`, with one 1 mV spike."""
    samples = np.zeros((FS, 3))
    samples[100:110] = 1000
    return Block((second - 1) * FS, samples)


def step(t, *, events=(), faults=None, **measures):
    fwave = 40 * np.sin(2 * np.pi * 6 * np.arange(50) / 50)
    frequency = np.r_[np.nan, np.full(49, 6.0)]
    return Step(
        metrics=Metrics(bed="bed1", t=t, **measures),
        beats=(Beat(t - 0.6, "dominant"),),
        events=events,
        fwave_uv=Trace((t - 1) * 50, 50, fwave),
        frequency_hz=Trace((t - 1) * 50, 50, frequency),
        breathing=Trace((t - 1) * 5, 5, np.sin(t + np.arange(5) / 5)),
        breathing_spectrum=None,
        lead_faults={"II": None, "V1": None, **(faults or {})},
    )


async def stream(*items):
    for item in items:
        yield item


async def fed_by(queue):
    """The queue's items, up to None."""
    while (item := await queue.get()) is not None:
        yield item


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)

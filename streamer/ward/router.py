"""Every bed that appears under one topic filter, each in a task of its own."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from dataclasses import dataclass, replace

from streamer.address import MqttAddress
from streamer.bed.bed import link_log
from streamer.contracts import LEFT, Link, Source
from streamer.device import Device
from streamer.limits import MAX_BEDS, MAX_NAME
from streamer.mqtt.source import TopicSource
from streamer.mqtt.subscription import stay_subscribed
from streamer.tasks import cancel
from streamer.ward.memory import give_back

log = logging.getLogger(__name__)

FORGET_AFTER_S = 60.0
RETRY_FAILED_S = 10.0
_SWEEP_S = 1.0
_OUR_OUTPUTS = ("metrics", "status", "events")

current_bed: ContextVar[str | None] = ContextVar("current_bed", default=None)
"""The bed that the running task works for, so that its log lines can say so."""

RunBed = Callable[[str, MqttAddress, Source], Coroutine[None, None, None]]


@dataclass(slots=True)
class _Place:
    name: str
    source: TopicSource | None  # None once it takes no more messages
    task: asyncio.Task[None]
    heard_s: float
    failed_s: float | None = None


class Ward:
    """Starts a bed at its first message, and ends it once its topic has been silent for long.

    Args:
        run_bed: Given a bed's name, address and source, runs it until the source ends.

    Attributes:
        link: The state of the subscription.
    """

    def __init__(
        self,
        address: MqttAddress,
        device: Device,
        run_bed: RunBed,
        *,
        forget_after_s: float = FORGET_AFTER_S,
    ) -> None:
        self.link = Link(False, f"connecting to {address.broker}")
        self._address, self._device, self._run_bed = address, device, run_bed
        self._forget_after_s = forget_after_s
        self._places: dict[str, _Place] = {}  # by topic
        self._online_s = 0.0
        self._any_ended = False
        self._refusal: str | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, and then wait for the beds, which must heed it too."""
        subscription = asyncio.create_task(
            stay_subscribed(self._address, self._on_message, self._on_link)
        )
        subscription.add_done_callback(lambda _: stop.set())
        sweeper = asyncio.create_task(self._keep_sweeping())
        try:
            await stop.wait()
        finally:
            await asyncio.gather(cancel(subscription), cancel(sweeper))
            await asyncio.gather(*(place.task for place in self._places.values()))
        if not subscription.cancelled():
            subscription.result()

    def _on_message(self, topic: str, payload: bytes) -> None:
        if place := self._places.get(topic) or self._admit(topic):
            place.heard_s = time.monotonic()
            if place.source:
                place.source.deliver(payload)

    def _on_link(self, link: Link) -> None:
        if link.online:
            self._online_s = time.monotonic()
            link_log.info("reading the beds of %s", self._address)
        elif link != self.link:
            link_log.warning("%s (still trying)", link.reason)
        self.link = link
        for place in self._places.values():
            if place.source:
                place.source.set_link(link)

    def _admit(self, topic: str) -> _Place | None:
        if (name := bed_name(self._address.topic, topic)) is None:
            return None
        if len(name) > MAX_NAME:
            self._refuse(f"passing over beds whose names have over {MAX_NAME} characters")
            return None
        if len(self._places) >= MAX_BEDS:
            self._refuse(f"passing over beds beyond {MAX_BEDS}; split the ward between monitors")
            return None
        taken = {place.name for place in self._places.values()}
        choices = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
        name = next(each for each in choices if each not in taken)
        address = replace(self._address, topic=topic)
        source = TopicSource(address, self._device)
        task = asyncio.create_task(self._serve(name, address, source))
        place = self._places[topic] = _Place(name, source, task, time.monotonic())
        return place

    def _refuse(self, reason: str) -> None:
        if reason != self._refusal:
            self._refusal = reason
            log.warning("%s", reason)

    async def _serve(self, name: str, address: MqttAddress, source: TopicSource) -> None:
        current_bed.set(name)
        place = self._places[address.topic]
        try:
            await self._run_bed(name, address, source)
        except Exception as error:  # whatever one bed does must not end the others
            log.error("failed (%s); it will be started afresh", error or type(error).__name__)
            place.failed_s = time.monotonic()
        if place.source is None:
            del self._places[address.topic]
        place.source, self._any_ended = None, True

    async def _keep_sweeping(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            now_s = time.monotonic()
            if self._any_ended:
                self._any_ended = False
                give_back()
            for topic, place in list(self._places.items()):
                # While the broker is away, silence says nothing about a bed.
                silent_s = now_s - max(place.heard_s, self._online_s) if self.link.online else 0
                has_left = silent_s > self._forget_after_s
                if place.source and has_left:
                    place.source.end(LEFT)
                    place.source = None
                elif place.task.done() and (
                    has_left or now_s - (place.failed_s or now_s) > RETRY_FAILED_S
                ):
                    del self._places[topic]


def bed_name(topic_filter: str, topic: str) -> str | None:
    """The levels that stand at each `+`, joined by "-"; None if the topic is not a bed's."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if len(wanted) != len(levels) or (wanted[-1] == "+" and levels[-1] in _OUR_OUTPUTS):
        return None
    pairs = list(zip(wanted, levels, strict=True))
    if any(want not in ("+", level) for want, level in pairs):
        return None
    return "-".join(level for want, level in pairs if want == "+") or "bed"

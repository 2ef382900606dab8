"""Route the raw messages of every bed under one topic filter to the worker that runs that bed."""

import asyncio
import itertools
import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from streamer.address import MqttAddress
from streamer.bed.bed import link_log
from streamer.bed.loop import report_losses
from streamer.bed.sink_queue import SinkQueue
from streamer.contracts import LEFT, Link, RunStarted, Sink
from streamer.limits import MAX_BEDS, MAX_MESSAGE_BYTES, MAX_NAME
from streamer.mqtt.subscription import stay_subscribed
from streamer.tasks import cancel
from streamer.ward.channel import (
    GATHER_S,
    Admit,
    Channel,
    Deliver,
    Ended,
    Log,
    PressKey,
    SetLink,
    Show,
    Stop,
)
from streamer.ward.worker import BedRecipe, current_bed, worker_process, worker_task

log = logging.getLogger(__name__)

FORGET_AFTER_S = 60.0
RETRY_FAILED_S = 10.0
UNSENT_BYTES = 4 * MAX_MESSAGE_BYTES  # for each worker
# Work is much cheaper in bursts, with the code in the processor's cache. So the more beds there
# are, the longer their messages gather.
GATHER_FOR_A_BED_S, LONGEST_GATHER_S = 0.001, 0.1
_SWEEP_S = 1.0
_LAST_WORD_S = 30.0  # how long a worker may be silent once it has been told to stop
_OUR_OUTPUTS = ("metrics", "status", "events")

# Given a bed's name, its address, and what takes the kind and text of the operator's cues.
MakeDisplays = Callable[[str, MqttAddress, Callable[[str, str], None]], Iterable[Sink]]


@dataclass(slots=True)
class _Route:
    name: str
    worker: Channel
    displays: list[SinkQueue]
    display_losses: Counter[str]
    heard_s: float
    dropped: int = 0
    belt_dropped: int = 0
    has_run: bool = False
    has_left: bool = False
    ended: Ended | None = None
    ended_s: float = 0.0


class Ward:
    """Starts a bed at its first message, and ends it once its topic has been silent for long.

    Args:
        jobs: How many workers. A single one shares this process.
        belts: The topic filter of the belts, whose `+` stand for the same levels as the ECG's.

    Attributes:
        link: The state of the subscription.
        whole: Whether every bed that has ended got through with all its sinks.
    """

    def __init__(
        self,
        address: MqttAddress,
        recipe: BedRecipe,
        make_displays: MakeDisplays,
        *,
        belts: MqttAddress | None = None,
        jobs: int = 1,
        forget_after_s: float = FORGET_AFTER_S,
    ) -> None:
        self.link = Link(False, f"connecting to {address.broker}")
        self.whole = True
        self._address, self._recipe, self._make_displays = address, recipe, make_displays
        self._jobs = 1 if sys.platform == "win32" else jobs  # there a socket is no standard input
        self._forget_after_s = forget_after_s
        self._belts, self._belts_link = belts, Link(True)
        self._workers: list[Channel] = []
        self._by_topic: dict[str, _Route] = {}
        self._running: dict[str, _Route] = {}  # by name
        self._tasks = asyncio.TaskGroup()
        self._online_s = 0.0
        self._any_done = False
        self._refusal: str | None = None

    @property
    def is_done(self) -> bool:
        """Whether some bed has had its duration, and no other is under way."""
        return self._any_done and not any(route.has_run for route in self._running.values())

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, and then wait for the beds to end."""
        async with self._tasks as tasks:
            ready = [asyncio.Event() for _ in range(self._jobs)]
            for each in ready:
                tasks.create_task(self._keep_a_worker(each, stop))
            await asyncio.gather(*(each.wait() for each in ready))
            subscribe = stay_subscribed(
                self._address, self._on_message, self._on_link, self._after_burst
            )
            helpers = [tasks.create_task(subscribe), tasks.create_task(self._keep_sweeping())]
            if self._belts:
                subscribe = stay_subscribed(
                    self._belts, self._on_belt_message, self._on_belts_link, self._after_burst
                )
                helpers.append(tasks.create_task(subscribe))
            await stop.wait()
            await asyncio.gather(*map(cancel, helpers))

    async def _keep_a_worker(self, ready: asyncio.Event, stop: asyncio.Event) -> None:
        """One that dies costs only its own beds, and is replaced."""
        while not ready.is_set() or not stop.is_set():
            try:
                async with worker_process() if self._jobs > 1 else worker_task() as worker:
                    worker.send(self._recipe)
                    self._workers.append(worker)
                    ready.set()
                    await self._listen(worker, stop)
            except TimeoutError:
                log.error("gave up waiting for a worker")
            await asyncio.sleep(0 if stop.is_set() else _SWEEP_S)

    async def _listen(self, worker: Channel, stop: asyncio.Event) -> None:
        async def pass_on_stop() -> None:
            await stop.wait()
            worker.send(Stop())
            patience.reschedule(now() + _LAST_WORD_S)

        now = asyncio.get_running_loop().time
        stopper = asyncio.create_task(pass_on_stop())
        try:
            async with asyncio.timeout(None) as patience:
                async for news in worker:
                    self._hear(news)
                    if stop.is_set():
                        patience.reschedule(now() + _LAST_WORD_S)
        finally:
            stopper.cancel()
            self._workers.remove(worker)
            for route in [each for each in self._running.values() if each.worker is worker]:
                self._hear(Ended(route.name, "the process that ran it has died"))

    def _hear(self, news: Show | Log | Ended) -> None:
        current_bed.set(news.bed)
        match news:
            case Show(name, item):
                self._running[name].has_run |= isinstance(item, RunStarted)
                for display in self._running[name].displays:
                    display.put(item)
            case Log(_, logger, level, text):
                logging.getLogger(logger).log(level, "%s", text)
            case Ended(name, failure, whole, done):
                if failure:
                    log.error("failed (%s); it will be started afresh", failure)
                self.whole &= whole
                self._any_done |= done
                self._tasks.create_task(self._close(self._running.pop(name), news))
        current_bed.set(None)

    async def _close(self, route: _Route, ended: Ended) -> None:
        await asyncio.gather(*(display.close() for display in route.displays))
        report_losses(route.display_losses)
        self.whole &= not any(display.failed for display in route.displays)
        route.ended, route.ended_s = ended, time.monotonic()

    def _on_message(self, topic: str, payload: bytes) -> None:
        route = self._by_topic.get(topic)
        if route is None or (route.has_left and route.ended):
            route = self._admit(topic)
        if route is None:
            return
        route.heard_s = time.monotonic()
        if route.has_left or route.name not in self._running:
            return
        if route.worker.unsent_bytes > UNSENT_BYTES:
            route.dropped += 1
            return
        payload = payload[: MAX_MESSAGE_BYTES + 1]
        order = Deliver(route.name, payload, route.heard_s, route.dropped)
        route.worker.send(order, self._gather_s)
        route.dropped = 0

    def _on_belt_message(self, topic: str, payload: bytes) -> None:
        """A belt neither starts a bed nor keeps one going, and it makes way for the ECG."""
        assert self._belts
        ecg_topic = same_bed(topic, self._belts.topic, self._address.topic)
        route = self._by_topic.get(ecg_topic or "")
        if route is None or route.has_left or route.name not in self._running:
            return
        if route.worker.unsent_bytes > UNSENT_BYTES // 2:
            route.belt_dropped += 1
            return
        payload = payload[: MAX_MESSAGE_BYTES + 1]
        order = Deliver(route.name, payload, time.monotonic(), route.belt_dropped, is_belt=True)
        route.worker.send(order, self._gather_s)
        route.belt_dropped = 0

    def _on_belts_link(self, link: Link) -> None:
        self._belts_link = link
        for route in self._running.values():
            route.worker.send(SetLink(route.name, link, is_belt=True))

    def _after_burst(self) -> float:
        for worker in self._workers:
            worker.flush()
        return self._gather_s

    @property
    def _gather_s(self) -> float:
        return min(max(GATHER_S, GATHER_FOR_A_BED_S * len(self._running)), LONGEST_GATHER_S)

    def _on_link(self, link: Link) -> None:
        if link.online:
            self._online_s = time.monotonic()
            link_log.info("reading the beds of %s", self._address)
        elif link != self.link:
            link_log.warning("%s (still trying)", link.reason)
        self.link = link
        for route in self._running.values():
            if not route.has_left:
                route.worker.send(SetLink(route.name, link))

    def _admit(self, topic: str) -> _Route | None:
        self._by_topic.pop(topic, None)
        if (name := bed_name(self._address.topic, topic)) is None or not self._workers:
            return None
        if len(name) > MAX_NAME:
            self._refuse(f"passing over beds whose names have over {MAX_NAME} characters")
            return None
        if len(self._by_topic) >= MAX_BEDS:
            self._refuse(f"passing over beds beyond {MAX_BEDS}; split the ward between monitors")
            return None
        taken = {route.name for route in self._by_topic.values()}
        choices = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
        name = next(each for each in choices if each not in taken)
        load = Counter(route.worker for route in self._running.values())
        worker, address = (
            min(self._workers, key=load.__getitem__),
            replace(self._address, topic=topic),
        )
        belt_topic = self._belts and same_bed(topic, self._address.topic, self._belts.topic)
        belt = replace(self._belts, topic=belt_topic) if self._belts and belt_topic else None
        worker.send(Admit(name, address, belt))
        worker.send(SetLink(name, self._belts_link, is_belt=True))
        sinks = self._make_displays(name, address, lambda *cue: worker.send(PressKey(name, *cue)))
        losses = Counter[str]()
        displays = [SinkQueue(sink, losses) for sink in sinks]
        route = _Route(name, worker, displays, losses, time.monotonic())
        self._by_topic[topic] = self._running[name] = route
        return route

    def _refuse(self, reason: str) -> None:
        if reason != self._refusal:
            self._refusal = reason
            log.warning("%s", reason)

    async def _keep_sweeping(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            now_s = time.monotonic()
            for topic, route in list(self._by_topic.items()):
                # While the broker is away, silence says nothing about a bed.
                silent_s = now_s - max(route.heard_s, self._online_s) if self.link.online else 0
                if silent_s > self._forget_after_s and not route.has_left:
                    route.has_left = True
                    route.worker.send(SetLink(route.name, LEFT))
                if route.ended and (
                    route.has_left
                    or (route.ended.failure and now_s - route.ended_s > RETRY_FAILED_S)
                ):
                    del self._by_topic[topic]


def bed_name(topic_filter: str, topic: str) -> str | None:
    """The levels that stand at each `+`, joined by "-"; None if the topic is not a bed's."""
    levels = _at_wildcards(topic_filter, topic)
    return None if levels is None else "-".join(levels) or "bed"


def same_bed(topic: str, its_filter: str, other_filter: str) -> str | None:
    """The topic of the same bed under the other filter; None if the topic is not a bed's."""
    if (levels := _at_wildcards(its_filter, topic)) is None:
        return None
    return "/".join(levels.pop(0) if each == "+" else each for each in other_filter.split("/"))


def _at_wildcards(topic_filter: str, topic: str) -> list[str] | None:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if len(wanted) != len(levels) or (wanted[-1] == "+" and levels[-1] in _OUR_OUTPUTS):
        return None
    pairs = list(zip(wanted, levels, strict=True))
    if any(want not in ("+", level) for want, level in pairs):
        return None
    return [level for want, level in pairs if want == "+"]

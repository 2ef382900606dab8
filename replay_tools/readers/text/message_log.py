"""A file with one message on each line, as `mosquitto_sub` or a phone app writes it."""

import re
from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np

from dsp import Array, InputError
from replay_tools.readers.checks import reading, unbroken
from replay_tools.readers.text.lines import each_line
from replay_tools.recording import Recording
from streamer.contracts import Block, Dropped, Link, Note, Origin, StreamInfo
from streamer.device import NO_UNIT, DeviceOptions
from streamer.limits import MAX_MESSAGE_BYTES, MAX_NAME, MAX_REPEAT_S
from streamer.mqtt.feed import MqttFeed
from streamer.mqtt.payloads import parse
from streamer.notices import NoticeLog
from streamer.timing.recorded import RecordedStream
from streamer.timing.stamps import StampUnit

log = NoticeLog(__name__)

# What may stand before a message: when it was logged, and its topic.
_LOGGED_AT = re.compile(
    r"\[?(\d{4}-\d\d-\d\d[T ]\d\d:[\d:.,+Z-]+\]?|\d{10}(\.\d+)?(?=\s+[^\d\s-]))\s+"
)
_TOPIC = re.compile(
    r"""([^\s{\["][^{\["]{0,255}?)\s+(?=[{\[]) | ((?![-+]?\.?\d[^\s/]*\s)[^\s{\["]{1,256})\s+""",
    re.VERBOSE,
)
_JSON_MESSAGE = re.compile(r'\{\s*".*\}|\[\s*[-\d\[{].*\]')
_JUDGED_MESSAGES = 20
_MAX_TOPICS = 1000
_PIECE_VALUES = 2**14


def is_message_log(path: Path) -> bool:
    """Whether most of a text's first lines are JSON, or numbers after a topic with levels."""
    with closing(_messages(path)) as messages:
        first = list(islice(messages, _JUDGED_MESSAGES))
    fitting = sum(
        bool(_JSON_MESSAGE.fullmatch(text) or re.fullmatch(r"[a-zA-Z/][\w/-]*/[\w-]+", topic))
        for _, topic, text in first
    )
    return fitting > 0.7 * len(first)


class MessageLog(Recording):
    """One topic's messages, decoded as they are live. A file does not show when they arrived."""

    def __init__(self, path: Path, device: DeviceOptions) -> None:
        self._path, self._warned = path, set[str]()
        self._device = msgspec.structs.replace(device, binary=None, header_bytes=0)
        self._topic = _choose_topic(path, self._device)
        self._timed: RecordedStream | None = None
        self.rows, info, is_stamped = 0, None, False
        for info, piece in self._decoded():  # noqa: B007
            is_stamped = not isinstance(piece, Block)
            self.rows += len(piece.samples if isinstance(piece, Block) else piece[0])
        assert info
        if is_stamped:
            self._timed = RecordedStream(
                str(path),
                self._stamped,
                declared=info.fs or None,
                given=None,
                warn=log.warning,
                should_declare=False,
            )
        fs = self._timed.fs if self._timed else info.fs
        self.info = replace(info, fs=fs, origin=Origin(stream=self._topic or None))

    def blocks(self) -> Iterator[Block]:
        """The samples, with gaps where the messages' timestamps or index show them."""
        blocks = self._by_timestamps(self._timed) if self._timed else self._by_index()
        with reading(self._path):
            yield from unbroken(self._path, blocks, self.info.fs)

    def _decoded(self) -> Iterator[tuple[StreamInfo, Block | tuple[Array, Array]]]:
        """Blocks, or samples with their timestamps, for as long as they are of the first kind."""
        first: tuple[StreamInfo, bool] | None = None
        for number, info, piece in self._fed():
            first = first or (info, isinstance(piece, Block))
            if first != (info, isinstance(piece, Block)):
                return self._warn(
                    f"changes its rate or channels by line {number}; reading up to there"
                )
            yield info, piece

    def _fed(self) -> Iterator[tuple[int, StreamInfo, Block | tuple[Array, Array]]]:
        feed, stamped = MqttFeed("it", self._device), deque[tuple[StreamInfo, Array, Array]]()
        feed.divert_stamped = stamped.append
        info, dropped, cause, number, is_empty = None, Counter[str](), "", 0, True
        messages = ((n, text) for n, topic, text in _messages(self._path) if topic == self._topic)
        while True:
            number, text = next(messages, (number, None))
            for item in feed.flush() if text is None else feed.take(text.encode(), 0.0):
                if isinstance(item, StreamInfo):
                    info = item
                elif isinstance(item, Block) and info:
                    is_empty = False
                    yield number, info, item
                elif isinstance(item, Dropped):
                    dropped[item.what] += item.count
                elif isinstance(item, Note | Link) and feed.fault and not cause:
                    cause = f"line {number}: {feed.fault}"
                elif isinstance(item, Note) and not item.text.endswith(NO_UNIT):
                    self._warn(item.text.removeprefix("it "))
            while stamped:
                is_empty, (described, samples, stamps) = False, stamped.popleft()
                yield number, described, (samples, stamps)
            if text is None:
                break
        if is_empty and feed.lacks_rate:
            raise InputError(f"{self._path} holds samples, but {feed.lacks_rate}")
        if is_empty:
            why = feed.fault or "choose another recording"
            raise InputError(f"{self._path} holds no message whose samples can be read; {why}")
        for what, count in dropped.items():
            first = f", first in {cause}" if what.startswith("malformed") else ""
            self._warn(f"has {count} {what}{first}; leaving them out")

    def _stamped(self) -> Iterator[tuple[Array, Array]]:
        """In pieces that are large enough to work on, with the column that the timing expects."""
        batch, size = list[Array](), 0
        for samples, seconds in self._in_seconds():
            batch.append(np.column_stack([samples, seconds]))
            if (size := size + samples.size) >= _PIECE_VALUES:
                yield (rows := np.concatenate(batch)), rows[:, -1]
                batch, size = [], 0
        if batch:
            yield (rows := np.concatenate(batch)), rows[:, -1]

    def _in_seconds(self) -> Iterator[tuple[Array, Array]]:
        unit = StampUnit(self._device.fs)
        for _, piece in self._decoded():
            assert not isinstance(piece, Block)
            yield from unit.push(*piece)
        yield from unit.flush()

    def _by_timestamps(self, timed: RecordedStream) -> Iterator[Block]:
        return (Block(block.index, block.samples[:, :-1]) for block in timed.blocks())

    def _by_index(self) -> Iterator[Block]:
        """From 0 and without repeats. A sender that starts again follows after one missing row."""
        offset, end, first = None, 0, None
        for _, block in self._decoded():
            assert isinstance(block, Block)
            first = block.samples if first is None else first
            offset = -block.index if offset is None else offset
            back = end - block.index - offset
            is_afresh = block.index == 0 < back and not np.array_equal(block.samples, first, True)
            if is_afresh or back > MAX_REPEAT_S * self.info.fs:
                self._warn("has an index that starts again; the length of that pause is not known")
                offset, back, first = end + 1 - block.index, -1, block.samples
            if len(new := block.samples[max(0, back) :]):
                yield Block(index := end + max(0, -back), new)
                end = index + len(new)

    def _warn(self, what: str) -> None:
        if what not in self._warned:
            self._warned.add(what)
            log.warning("%s %s", self._path, what)


def _messages(path: Path) -> Generator[tuple[int, str, str], None, None]:
    """Each line's number, its topic or "", and its message."""
    for number, line in enumerate(each_line(path, MAX_MESSAGE_BYTES), 1):
        if text := line.strip():
            text = text[found.end() :] if (found := _LOGGED_AT.match(text)) else text
            found = _TOPIC.match(text)
            topic = found[1] or found[2] if found else ""
            yield number, topic, text[found.end() :] if found else text


def _choose_topic(path: Path, device: DeviceOptions) -> str:
    """The one asked for; or the only one that holds samples, or the only one named as ECG."""
    counts, readable = Counter[str](), Counter[str]()
    for _, topic, text in _messages(path):
        if topic in counts or len(counts) < _MAX_TOPICS:
            counts[topic] += 1
            if counts[topic] <= _JUDGED_MESSAGES:
                with suppress(InputError):
                    readable[topic] += bool(parse(text.encode(), device).samples.size)
    # A damaged line may look like a topic of its own.
    topics = [topic for topic, count in counts.most_common() if count > 1] or [*counts] or [""]
    if device.stream:
        found = [topic for topic in counts if topic == device.stream]
    else:
        found = [t for t in topics if readable[t] >= min(counts[t], _JUDGED_MESSAGES) / 2]
        named = [topic for topic in topics if re.search("(?i)e[ck]g[^/]*$", topic)]
        found = [topic for topic in found if topic in named] or named or found or topics[:1]
    if len(found) != 1:
        listed = ", ".join(topic[:MAX_NAME] or "none" for topic in (found or topics)[:16])
        what = "samples on several topics" if found else f"no topic {device.stream}"
        raise InputError(f"{path} holds {what} ({listed}); name one with --stream")
    if len(counts) > 1 and not device.stream:
        others = counts.total() - counts[found[0]]
        read = f"the topic {found[0]}" if found[0] else "those without a topic"
        log.warning("%s has %d other lines; reading only %s (see --stream)", path, others, read)
    return found[0]

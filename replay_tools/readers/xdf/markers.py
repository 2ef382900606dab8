"""The marker streams of an XDF file, as one list on the recorder's clock."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from replay_tools.readers.xdf.clock import RecorderClock
from replay_tools.readers.xdf.container import LATEST_STAMP_S, XdfFile, XdfStream
from streamer.markers import Marker, annotations, is_annotation_stream

_SAME_MOMENT_S = 0.1  # two copies of a stream have their clock offsets measured apart


def read_markers(file: XdfFile, streams: Iterable[XdfStream]) -> Iterator[Marker]:
    """A marker that an earlier stream holds too is left out, as a stream can be there twice."""
    earlier: defaultdict[str, list[float]] = defaultdict(list)
    for stream in streams:
        clock, new = RecorderClock(stream.offsets), []
        for stamp, text, duration_s in _entries(file, stream):
            if text and abs(stamp) < LATEST_STAMP_S:
                onset_s = float(clock.convert(np.array([stamp]))[0])
                times_s = earlier[text]
                nearest = bisect_left(times_s, onset_s - _SAME_MOMENT_S)
                if nearest == len(times_s) or times_s[nearest] > onset_s + _SAME_MOMENT_S:
                    new.append(Marker(onset_s, text, duration_s))
                    yield new[-1]
        for marker in new:
            earlier[marker.text].append(marker.onset_s)
        for times_s in earlier.values():
            times_s.sort()


def _entries(file: XdfFile, stream: XdfStream) -> Iterator[tuple[float, str, float | None]]:
    labels = [each.findtext("label", "") for each in stream.xml.findall("desc/channels/channel")]
    if stream.dtype and labels and is_annotation_stream(stream.type):
        for stamps, rows in file.numbers(stream):
            for stamp, row in zip(stamps.tolist(), rows.tolist(), strict=True):
                yield from ((stamp, *each) for each in annotations(labels, row))
    else:
        yield from ((stamp, text, None) for stamp, text in file.texts(stream))

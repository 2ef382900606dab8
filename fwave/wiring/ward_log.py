"""Keep the log of a ward readable."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fwave.wiring.outputs import Target
from streamer.address import MqttAddress
from streamer.ward.worker import current_bed

_SAME_NEWS_S = 10.0


@contextmanager
def naming_beds_in_logs(broker: str, targets: Sequence[Target]) -> Iterator[None]:
    """Put the bed's name before what its tasks log, but give news of a broker only once."""
    make_record = logging.getLogRecordFactory()
    brokers = {broker, *(each.broker for each in targets if isinstance(each, MqttAddress))}
    news = tuple(f"{verb} {each}" for each in brokers for verb in ("cannot reach", "publishing to"))
    said_s: dict[str, float] = {}

    def named(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make_record(*arguments, **keywords)
        text, now_s = record.getMessage(), time.monotonic()
        if not text.startswith(news):
            if bed := current_bed.get():
                record.msg, record.args = f"{bed}: {text}", ()
        elif now_s - said_s.get(text, -math.inf) < _SAME_NEWS_S:
            record.levelno = logging.DEBUG
        else:
            said_s[text] = now_s
        return record

    logging.setLogRecordFactory(named)
    try:
        yield
    finally:
        logging.setLogRecordFactory(make_record)

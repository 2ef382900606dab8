"""`fwave streams`."""

import logging

log = logging.getLogger(__name__)


def streams() -> None:
    """List the LSL streams in reach."""
    from sinks.formatting import printable
    from streamer.lsl.library import streams_in_reach

    rows = [
        (
            f"lsl:{stream.name()}",
            stream.type(),
            str(stream.channel_count()),
            f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular",
            stream.hostname(),
            stream.source_id() or "none",
        )
        for stream in streams_in_reach(wait_s=2.0)
    ]
    if not rows:
        log.info("no LSL stream is in reach; start one, or check the network and its firewall")
        return
    table = [("SOURCE", "TYPE", "CHANNELS", "RATE", "HOST", "SOURCE_ID"), *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(printable("  ".join(map(str.ljust, row, widths))).rstrip())

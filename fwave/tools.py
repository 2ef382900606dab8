"""The commands that support a monitor: `replay`, `streams` and `broker`."""

import asyncio
import logging

from fwave.runtime import until
from replay_tools.players.lsl import play_to_lsl
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback
from sinks.safe_text import printable
from streamer.address import LslAddress, MqttAddress
from streamer.lsl.library import streams_in_reach

log = logging.getLogger(__name__)


async def replay(stop: asyncio.Event, playback: Playback, target: MqttAddress | LslAddress) -> None:
    """Play the recording to its end, or until stopped."""
    if isinstance(target, MqttAddress):
        await until(stop, play_to_mqtt(playback, target))
    else:
        await until(stop, play_to_lsl(playback, target))


def list_streams() -> None:
    """Print a table of the LSL streams in reach."""
    rows = [
        (
            f"lsl:{stream.name()}",
            stream.type(),
            str(stream.channel_count()),
            f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular",
            stream.hostname(),
        )
        for stream in streams_in_reach(wait_s=2.0)
    ]
    if not rows:
        log.info("no LSL stream is in reach; start one, or check the network and its firewall")
        return
    table = [("SOURCE", "TYPE", "CHANNELS", "RATE", "HOST"), *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(printable("  ".join(map(str.ljust, row, widths))).rstrip())


async def serve_broker(stop: asyncio.Event, host: str, port: int) -> None:
    """Run the embedded broker until stopped."""
    from streamer.mqtt.broker import embedded_broker  # amqtt is slow to import

    async with embedded_broker(host, port) as address:
        print(address, flush=True)
        if host not in ("localhost", "::1") and not host.startswith("127."):
            log.warning("anyone who can reach this address can read and publish on it")
        await stop.wait()

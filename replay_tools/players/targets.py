"""Send a playback to its address, and its belt to another if that is wanted."""

import asyncio

from replay_tools.players.lsl import play_to_lsl
from replay_tools.players.mqtt import play_to_mqtt
from replay_tools.players.playback import Playback, Playing
from replay_tools.players.separate_belt import WithoutBelt
from streamer.address import LslAddress, MqttAddress
from streamer.contracts import BREATHING, ECG, Signal
from streamer.tasks import cancel


async def play(
    playback: Playback,
    target: MqttAddress | LslAddress,
    belt_target: MqttAddress | LslAddress | None = None,
    *,
    binary: bool = False,
) -> None:
    """Return once all is sent. A belt starts after any head start, whose arrival tells no time."""

    async def send(playing: Playing, address: MqttAddress | LslAddress, signal: Signal) -> None:
        if isinstance(address, MqttAddress):
            await play_to_mqtt(playing, address, binary=binary)
        else:
            await play_to_lsl(playing, address, signal)

    if belt_target is None:
        await send(playback, target, ECG)
        return
    ecg = WithoutBelt(playback, playback.head_start_s)
    sends = send(ecg, target, ECG), send(ecg.belt, belt_target, BREATHING)
    tasks = [asyncio.create_task(each) for each in sends]
    try:
        await asyncio.gather(*tasks)
    finally:
        await asyncio.gather(*map(cancel, tasks))

"""Which of the streams in reach an address means."""

from contextlib import suppress
from typing import Any

from dsp import InputError
from dsp.ecg.channels import is_ecg
from streamer.address import LslAddress
from streamer.belt.choice import Sender
from streamer.contracts import ECG, Signal
from streamer.lsl import description
from streamer.lsl.connection import OPEN_S
from streamer.lsl.library import load_pylsl

_REMEMBERED = 1000


class StreamChoice:
    """Labs name streams for the person, so an ECG, a belt and markers may share one name."""

    def __init__(self, address: LslAddress, signal: Signal) -> None:
        self._address, self._signal = address, signal
        self._senders: dict[str, Sender] = {}  # by uid
        self._name_is_taken = False  # by a stream of another kind

    @property
    def absence(self) -> str:
        """What to say while there is none."""
        name, kind = self._address.name, self._signal.name
        is_taken = self._name_is_taken
        wanted = f"{kind if is_taken else 'LSL'} stream named {name}" if name else f"{kind} stream"
        return f"no {wanted} is in reach; start it, or look with 'fwave streams'"

    def choose(self, streams: list[Any]) -> Any:
        """The one that fits, or None. Raises InputError if several do."""
        name = self._address.name
        named = [stream for stream in streams if not name or stream.name() == name]
        self._name_is_taken = bool(named)
        named = [stream for stream in named if stream.type().casefold() != "markers"]
        found = self._ecgs(named) if self._signal == ECG else self._belts(named)
        if len(found) > 1:
            listed = ", ".join(f"{stream.name()} on {stream.hostname()}" for stream in found)
            remedy = "rename or stop all but one" if name else "choose one with lsl:NAME"
            raise InputError(f"{len(found)} streams match {self._address} ({listed}); {remedy}")
        return found[0] if found else None

    def is_belt(self, stream: Any) -> bool:
        """Whether it is a breathing stream. May wait for its description."""
        with suppress(load_pylsl().util.LostError, load_pylsl().util.TimeoutError):
            return description.holds_numbers(stream) and self._sender(stream).is_belt
        return False

    def _ecgs(self, streams: list[Any]) -> list[Any]:
        numbers = list(filter(description.holds_numbers, streams))
        found = [stream for stream in streams if is_ecg(stream.type())]
        found = found or [stream for stream in numbers if self._sender(stream).has_ecg]
        if found or not self._address.name:
            return found
        return [stream for stream in streams if not self.is_belt(stream)]

    def _belts(self, streams: list[Any]) -> list[Any]:
        numbers = list(filter(description.holds_numbers, streams))
        found = list(filter(self.is_belt, numbers))
        if found or not self._address.name:
            return found
        # The user has named it, so it need not say that it is a belt.
        return [
            stream
            for stream in numbers
            if not (sender := self._sender(stream)).is_slow
            and not sender.has_ecg
            and sender.belt_column() is not None
        ]

    def _sender(self, stream: Any) -> Sender:
        if stream.uid() not in self._senders:
            if len(self._senders) > _REMEMBERED:
                self._senders.clear()
            inlet = load_pylsl().StreamInlet(stream, max_buflen=1, recover=False)
            self._senders[stream.uid()] = description.sender_of(inlet.info(OPEN_S))
        return self._senders[stream.uid()]

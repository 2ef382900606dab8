"""Which device a session belongs to, so that no other is ever taken for it."""

from collections.abc import Callable
from typing import Any

from streamer.limits import MAX_NAME

_MAX_LISTED = 3


class Pin:
    """Holds on to one device, through the outlets that each start of its program makes.

    Cheap firmware gives every unit one `source_id`, so the name and the host must agree too.
    Once two outlets that agree in all three have been alive together, no new one can be trusted.

    Args:
        is_alike: Whether a user might expect a stream to be taken, and should hear that it is not.

    Attributes:
        outlet: The pylsl.StreamInfo of the device's newest outlet.
    """

    def __init__(self, stream: Any, is_alike: Callable[[Any], bool]) -> None:
        self.outlet = stream
        self._is_alike = is_alike
        self._has_twin = False

    def __str__(self) -> str:
        return _label(self.outlet)

    def answers(self, streams: list[Any]) -> bool:
        """Whether the outlet is among the streams."""
        return any(stream.uid() == self.outlet.uid() for stream in streams)

    def follow_restart(self, streams: list[Any]) -> bool:
        """Move on to a new outlet, if it can only be this device's."""
        successors = self._lookalikes(streams)
        if self.answers(streams) or self._has_twin or not successors:
            return False
        if len(successors) > 1:
            self._has_twin = True
            return False
        self.outlet = successors[0]
        return True

    def has_new_twin(self, streams: list[Any]) -> bool:
        """Whether these streams are the first to hold a second outlet of the same identity."""
        return not self._has_twin and bool(self._lookalikes(streams))

    def notice_twin(self, streams: list[Any]) -> str | None:
        """Take what is in reach while the outlet is alive. Returns a warning, once."""
        if not self.has_new_twin(streams):
            return None
        self._has_twin = True
        return (
            f"a second LSL stream also calls itself {self}; check which patient this is. "
            "No restart of either will be followed, so give each a source_id of its own"
        )

    def absence(self, streams: list[Any]) -> str:
        """Which device is awaited, and what is not taken in its place."""
        if self.answers(streams):
            text = f"no samples are arriving from {self}; check the sender"
        else:
            text = f"no LSL stream from {self} is in reach; waiting for that device"
        if self._lookalikes(streams):
            remedy = "start fwave again" if self._has_twin else "close the silent one"
            return (
                f"{text}. Another of that name and source_id is in reach but not taken, "
                f"since it may be another device; to use it, {remedy}"
            )
        others = sorted(
            _label(stream)
            for stream in streams
            if stream.uid() != self.outlet.uid() and self._is_alike(stream)
        )
        if others:
            return f"{text}. Another is in reach but not taken: {', '.join(others[:_MAX_LISTED])}"
        return text

    def _lookalikes(self, streams: list[Any]) -> list[Any]:
        uid, identity = self.outlet.uid(), _identity(self.outlet)
        return [each for each in streams if each.uid() != uid and _identity(each) == identity]


def _identity(stream: Any) -> tuple[str, ...]:
    # One program may send its ECG and its other signals under one name, told apart by type.
    return stream.source_id(), stream.name(), stream.hostname(), stream.type()


def _label(stream: Any) -> str:
    source_id, name, host, _ = (part[:MAX_NAME] for part in _identity(stream))
    return f"{name} ({source_id}) on {host}" if source_id else f"{name} on {host}"

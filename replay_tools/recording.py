"""What every reader gives."""

from collections.abc import Iterator
from typing import Protocol

from streamer.contracts import Block, StreamInfo


class Recording(Protocol):
    """Samples that can be read at any pace."""

    info: StreamInfo

    def blocks(self) -> Iterator[Block]:
        """The samples from index 0, in blocks of bounded size, with ECG in microvolts."""

"""Keep one stray message from ending a run, or from opening a long false gap."""

from collections.abc import Iterator

from streamer.contracts import Block, Dropped, StreamInfo
from streamer.limits import MAX_REPEAT_S

_PLAIN_GAP_S = 2.0


class StrayMessageFilter:
    """A message that breaks with the last is believed only if the next breaks with it too."""

    def __init__(self) -> None:
        self._info: StreamInfo | None = None
        self._end = 0
        self._held: tuple[StreamInfo, Block] | None = None

    def push(self, info: StreamInfo, block: Block) -> Iterator[StreamInfo | Block | Dropped]:
        """The message, after its description if that has changed, unless it has to wait."""
        if self._held and self._follows(info, block):
            self._held = None
            yield Dropped("stray messages")
        yield from self.flush()
        if self._info is None or self._follows(info, block):
            yield from self._accept(info, block, max(self._end, block.index + len(block.samples)))
        else:
            self._held = info, block

    def flush(self) -> Iterator[StreamInfo | Block]:
        """Believe the message that is held, if there is one."""
        held, self._held = self._held, None
        if held:
            yield from self._accept(*held, held[1].index + len(held[1].samples))

    def _follows(self, info: StreamInfo, block: Block) -> bool:
        jump_s = (block.index - self._end) / info.fs
        return info == self._info and -MAX_REPEAT_S <= jump_s <= _PLAIN_GAP_S

    def _accept(self, info: StreamInfo, block: Block, end: int) -> Iterator[StreamInfo | Block]:
        if info != self._info:
            self._info = info
            yield info
        self._end = end
        yield block

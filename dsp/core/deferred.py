"""Heavy work that no message should wait for."""

from collections import deque
from collections.abc import Callable


class DeferredWork(deque[Callable[[], None]]):
    """A stage appends jobs, and runs them before its next second unless the Analyzer has."""

    def run(self) -> None:
        """Do the waiting jobs, oldest first."""
        while self:
            self.popleft()()

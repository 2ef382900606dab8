"""Waiting for news with a deadline, and ending a task for certain."""

import asyncio
from typing import Any


async def cancel(task: asyncio.Task[Any]) -> None:
    """Again and again, because an MQTT client that is just failing can swallow a cancellation."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.5)


class Wakeup:
    """Lets one task sleep until it is notified, or until a deadline.

    `asyncio.timeout` would set and cancel a timer for every message. Here a timer is left to run
    out, so a wait may end early, and the task has to look for itself at what has happened.
    """

    def __init__(self) -> None:
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_s = 0.0

    def wait(self, deadline_s: float | None = None) -> asyncio.Future[None]:
        """Ends at the next `notify`, and no later than `deadline_s` on the event loop's clock."""
        loop = asyncio.get_running_loop()
        if deadline_s is not None and (self._timer is None or deadline_s < self._timer_s):
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_at(deadline_s, self._run_out)
            self._timer_s = deadline_s
        self._waiter = loop.create_future()
        return self._waiter

    def notify(self) -> None:
        """End the wait, if there is one."""
        waiter, self._waiter = self._waiter, None
        if waiter and not waiter.cancelled():
            waiter.set_result(None)

    def _run_out(self) -> None:
        self._timer = None
        self.notify()

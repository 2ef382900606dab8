"""Ending a task for certain."""

import asyncio
from typing import Any


async def cancel(task: asyncio.Task[Any]) -> None:
    """Again and again, because an MQTT client that is just failing can swallow a cancellation."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.5)

import asyncio

from streamer.tasks import Wakeup


async def test_a_nearer_deadline_replaces_the_one_left_from_an_earlier_wait():
    wakeup, now = Wakeup(), asyncio.get_running_loop().time
    async with asyncio.timeout(60):
        first = wakeup.wait(now() + 3600)
        wakeup.notify()
        await first
        deadline_s = now() + 0.02
        await wakeup.wait(deadline_s)
    assert now() >= deadline_s - 0.001


async def test_a_wait_that_was_cancelled_does_not_spoil_the_next():
    wakeup = Wakeup()
    wakeup.wait().cancel()
    wakeup.notify()
    second = wakeup.wait()
    assert not second.done()
    wakeup.notify()
    assert second.done()

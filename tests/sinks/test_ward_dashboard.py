import asyncio

from dsp import Settings
from sinks.dashboard import WardDashboard
from streamer.bed import Bed
from streamer.contracts import Link
from tests.sinks.items import block, fed_by, started, step, until


class Station:
    """The overview, with a queue of items for each bed."""

    def __init__(self):
        self.quits, self.queues, self.tasks = [], {}, []
        self.link = Link(True)
        self.dashboard = WardDashboard(
            "fwave/+/ecg", lambda: self.link, lambda: self.quits.append(1)
        )

    def admit(self, name, *items):
        queue = self.queues[name] = asyncio.Queue()
        for item in (started(), block(1), *items):
            queue.put_nowait(item)
        sink = self.dashboard.sink(Bed(name, Settings()), f"fwave/{name}/ecg")
        sink._controls.state.clock = lambda: 0.0
        self.tasks.append(asyncio.create_task(sink.run(fed_by(queue))))

    def screen(self):
        strips = self.dashboard.app.screen._compositor.render_strips()
        return "\n".join(strip.text for strip in strips)

    def row(self, name):
        return next((line for line in self.screen().splitlines() if f" {name} " in line), "")

    async def shows(self, *texts):
        await until(lambda: all(text in self.screen() for text in texts))


async def test_the_overview_lists_opens_and_forgets_beds():
    station = Station()
    async with station.dashboard.app.run_test(size=(80, 24)) as pilot:
        await station.shows("No beds")
        for number in range(1, 31):
            withheld = {"modulation_hz": "42 s more needed"}
            station.admit(f"bed{number}", step(1, rhythm="af", afr_hz=6.25, withheld=withheld))
        station.queues["bed2"].put_nowait(Link(False, "unplugged"))
        await station.shows("1–21 of 30 beds", "1 without data")
        assert all(text in station.row("bed1") for text in ("▶", "AF", "6.25", "42 s more needed"))
        assert "No data: unplugged" in station.row("bed2")
        assert "6.25" not in station.row("bed2")

        await pilot.press("end", "up", "enter")
        await station.shows("fwave · bed29", "375/min", "Esc ward")
        await pilot.press("q")
        await station.shows("10–30 of 30 beds")
        assert not station.quits

        station.queues["bed1"].put_nowait(None)
        station.link = Link(False, "gone")
        await station.shows("of 29 beds", "NO BROKER")
        assert "▶" in station.row("bed29")
        await pilot.press("q")
        assert station.quits
    for task in station.tasks:
        task.cancel()

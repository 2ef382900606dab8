import asyncio

from textual.events import Key

from sinks.dashboard import WardDashboard, ward_screen
from streamer.contracts import LEFT, Link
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
        sink = self.dashboard.sink(name, f"fwave/{name}/ecg", lambda *_: None)
        sink._controls.state.clock = lambda: 0.0
        self.tasks.append(asyncio.create_task(sink.run(fed_by(queue))))

    def screen(self):
        strips = self.dashboard.app.screen._compositor.render_strips()
        return "\n".join(strip.text for strip in strips)

    def row(self, name):
        return next((line for line in self.screen().splitlines() if f" {name} " in line), "")

    async def shows(self, *texts):
        await until(lambda: all(text in self.screen() for text in texts))


async def test_the_overview_lists_opens_and_forgets_beds(monkeypatch):
    monkeypatch.setattr(ward_screen, "SLIP_S", 0)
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


async def test_a_key_that_comes_twice_opens_one_screen_and_does_not_end_the_ward(monkeypatch):
    monkeypatch.setattr(ward_screen, "SLIP_S", 3600)
    station = Station()
    app = station.dashboard.app
    async with app.run_test(size=(80, 24)) as pilot:
        station.admit("bed1")
        await station.shows("▶ bed1")
        for key, title, screens in (("enter", "fwave · bed1", 2), ("q", "fwave · ward", 1)):
            screen = app.screen
            for _ in range(2):
                screen.post_message(Key(key, None))
            await station.shows(title)
            await pilot.pause()
            assert len(app.screen_stack) == screens
        await pilot.press("q")
        assert not station.quits
    station.tasks[0].cancel()


async def test_a_long_reason_can_be_read_on_the_smallest_terminal():
    station = Station()
    async with station.dashboard.app.run_test(size=(80, 24)):
        station.admit("bed1", step(1, withheld={"afr_hz": "too little usable signal for a rate"}))
        station.admit("bed2", Link(False, "its messages are neither JSON nor numbers"))
        await station.shows("bed1: too little usable signal for a rate", "neither JSON nor numbers")
    for task in station.tasks:
        task.cancel()


async def test_a_bed_that_has_left_is_named_until_it_returns():
    station = Station()
    async with station.dashboard.app.run_test(size=(80, 24)):
        station.admit("bed1", LEFT, None)
        await station.shows("No beds", "Left the ward: bed1 at ")
        station.admit("bed1")
        await station.shows("▶ bed1")
        await until(lambda: "Left the ward" not in station.screen())
    station.tasks[1].cancel()

"""Both pages in a real Chromium, served by real monitors."""

import asyncio
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from dsp import Cue, Settings
from fwave.live.outputs import result_sinks
from replay_tools.players.playback import Playback
from replay_tools.readers import open_recording
from streamer.bed.bed import Bed
from streamer.bed.loop import run_bed

pytestmark = pytest.mark.xdist_group("browser")

HTML = "<img src=x onerror=document.title='run'><b>bold</b>"
PROTOCOL = f"""
version = 1
words = {{ language = "sv", inhale = "Andas in", exhale = "Andas ut", over = "Klart, tack." }}

[[phases]]
name = "rest"
duration_s = 16
instruction = "{HTML}"

[[phases]]
name = "paced"
duration_s = 12
inhale_s = 2
exhale_s = 2
"""
PACED = 'version = 1\n[[phases]]\nname = "paced"\ninhale_s = 2\nexhale_s = 2\n'
COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };
"""


def addresses(monitor, count=2):
    found = (re.search(r"page: (\S+)", line) for line in monitor.stderr)
    urls = (each[1] for each in found if each)
    return [next(urls) for _ in range(count)]


def written(path, text):
    path.write_text(text)
    return path


def test_both_pages_follow_a_rehearsed_session_to_its_report(start, open_page, tmp_path):
    protocol, out = written(tmp_path / "own.toml", PROTOCOL), tmp_path / "patient-07"
    demo = start("demo", "--web", 0, "--protocol", protocol, "--out", out)
    operator_url, patient_url = addresses(demo)
    patient, operator = open_page(patient_url, COUNT_TONES), open_page(operator_url)
    patient.click("#tap")

    expect(patient.locator("#cue")).to_have_text(HTML)
    expect(patient.locator("#hint")).to_contain_text("In a moment")
    expect(operator.locator("#phase")).to_contain_text("paced")
    expect(patient.locator("#cue")).to_have_text("Andas ut")
    expect(patient.locator("#cue")).to_have_text("Andas in")
    assert not re.search(r"\d|patient|paced|demo", patient.inner_text("body"))
    expect(operator.locator("#numbers output").first).to_have_text(re.compile(r"^\d+$"))
    expect(operator.locator("#patient")).to_have_text("Patient patient-07")
    expect(patient.locator("#cue")).to_have_text("Klart, tack.")
    assert patient.get_attribute("html", "lang") == "sv"
    assert patient.evaluate("tones") > 2
    expect(operator.locator("#phases li")).to_have_count(2)

    demo.terminate()
    expect(operator.locator("#report")).to_be_visible()
    assert demo.wait() == 0
    with operator.expect_popup() as report:  # the monitor has gone, and the page has a copy
        operator.click("#report-link")
    expect(report.value.locator("body")).to_contain_text("patient-07")
    expect(operator.locator("#alerts")).to_contain_text("The monitor has stopped")
    expect(patient.locator("#cue")).to_have_text("Klart, tack.")
    summary = json.loads((out / "summary.json").read_text())
    assert [phase["name"] for phase in summary["phases"]] == ["rest", "paced"]


def test_the_pages_go_blank_when_the_monitor_is_killed_and_find_the_next_one(
    start, open_page, recording, free_port, tmp_path
):
    options = ("--web", free_port, "--protocol", written(tmp_path / "paced.toml", PACED))
    monitor = start("monitor", recording, *options, "--patient", "first")
    operator, patient = map(open_page, addresses(monitor))
    expect(operator.locator("#numbers output").first).to_have_text(re.compile(r"\d"))
    expect(patient.locator("#cue")).to_have_text("Breathe in")

    monitor.kill()
    expect(operator.locator("#alerts")).to_contain_text("No connection")
    expect(operator.locator("#numbers output")).to_have_text(["–"] * 4)
    expect(operator.locator("#rhythm")).to_be_empty()
    expect(patient.locator("#cue")).to_contain_text("connection is lost")
    expect(patient.locator("#ring")).to_have_css("opacity", "0")

    start("monitor", recording, *options, "--patient", "second")
    expect(operator.locator("#patient")).to_have_text("Patient second")
    expect(operator.locator("#alerts")).to_be_empty()
    expect(patient.locator("#cue")).to_have_text("Breathe out")


def test_pause_holds_the_paper_and_gain_still_works(start, open_page, recording):
    operator = open_page(addresses(start("monitor", recording, "--web", 0))[0])
    expect(operator.locator("#time")).to_have_text(re.compile("0:00:0[5-9]|0:00:[1-5]"))

    def paper_a_second_later():
        expect(operator.locator("#time")).not_to_have_text(operator.inner_text("#time"))
        expect(operator.locator("#time")).not_to_have_text(operator.inner_text("#time"))
        return operator.locator("#ecg").evaluate("canvas => canvas.toDataURL()")

    assert paper_a_second_later() != paper_a_second_later()
    operator.click("#pause")
    held = paper_a_second_later()
    assert paper_a_second_later() == held
    operator.select_option("#gain", "20")
    assert paper_a_second_later() != held


def test_a_page_needs_its_token_and_says_when_that_has_lapsed(
    start, open_page, recording, free_port
):
    options = ("monitor", recording, "--web", free_port)
    options += ("--web-url", f"http://127.0.0.1:{free_port}")
    monitor = start(*options)
    operator_url, patient_url = addresses(monitor)
    for url in (operator_url.partition("?")[0], patient_url.replace("/patient", "/")):
        expect(open_page(url).locator("body")).to_contain_text("needs its own token")
    operator = open_page(operator_url)
    expect(operator.locator("#link")).to_have_text("replay")

    monitor.kill()
    monitor.wait()
    start(*options)
    expect(operator.locator("#alerts")).to_contain_text("needs its own token")


def test_a_mark_and_a_name_that_hold_html_stay_text(start, open_page, recording, tmp_path):
    bed = Bed("bed", Settings(), cues=[Cue(1, "mark", HTML)])
    sinks, source = result_sinks(tmp_path, bed), Playback(open_recording(recording), speed=1000)
    with ThreadPoolExecutor() as thread:  # this one holds the browser's event loop
        session = run_bed(source, bed, sinks, stop=asyncio.Event(), lossless=sinks)
        assert thread.submit(asyncio.run, session).result()
    recording = tmp_path / "recording.xdf"
    monitor = start("monitor", recording, "--web", 0, "--bed", HTML, "--patient", HTML)
    operator = open_page(addresses(monitor)[0])
    for part in ("#events", "#name", "#patient"):
        expect(operator.locator(part)).to_contain_text(HTML)
    assert operator.locator("img").count() == 0
    assert operator.title() != "run"


def test_a_ward_has_an_overview_and_pages_for_each_bed(start, open_page, recording, own_mosquitto):
    broker = f"mqtt://127.0.0.1:{own_mosquitto.port}"
    ward = start("monitor", f"{broker}/fwave/+/ecg", "--web", 0)
    operator = open_page(addresses(ward, 1)[0])
    expect(operator.locator("#no-beds")).to_be_visible()
    for bed in ("bed10", "bed2"):
        start("replay", recording, "--to", f"{broker}/fwave/{bed}/ecg")
    expect(operator.locator("#beds th")).to_have_text(["bed2", "bed10"])

    operator.click("text=bed10")
    expect(operator.locator("#name")).to_have_text("bed10")
    expect(operator.locator("#numbers output").first).to_have_text(re.compile(r"\d"))
    patient = open_page(operator.get_attribute("#patient-link", "href"))
    expect(patient.locator("#cue")).to_have_text("Breathe normally, and keep still.")

"""`fwave review` as a process, and its page in a real Chromium."""

import json
import re
import shutil
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from fwave.batch.corrected import CORRECTIONS_FILE, saved_corrections
from fwave.batch.job import Job, run_job
from fwave.config.plan import Options
from fwave.config.times import NamedSpan
from fwave.live.review import has_viewer
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, write_recording
from sinks.files.summary import Summary

pytestmark = pytest.mark.xdist_group("browser")

HTML = "<img src=x onerror=document.title='run'><b>bold</b>"
FS, LENGTH_S, BURST_S = 125, 120, (40, 46)
PHASES = (NamedSpan("rest", 0, 70), NamedSpan("tilt", 70, 120))
RELEASED = Path(__file__).parents[2] / "released"
LEFT = 52  # of a plot's time axis, in pixels


def analysed(home, name, patient):
    """A recording with a burst of noise and a mark, and its result folder."""
    clean = open_recording(write_recording(home / name, patient, LENGTH_S))
    uv = np.concatenate([block.samples for block in clean.blocks()])[:, :2]
    burst = slice(*(FS * each for each in BURST_S))
    uv[burst] += np.random.default_rng(0).normal(0, 600, uv[burst].shape)
    signals = [
        edfio.EdfSignal(lead, FS, label=label, physical_dimension="uV")
        for lead, label in zip(uv.T, patient.leads, strict=True)
    ]
    path, folder = home / f"{name}.edf", home / "results" / name
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(5, None, HTML)]).write(path)
    assert run_job(Job(path, folder, Options(phases=PHASES))).status == 0
    return folder


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    home = tmp_path_factory.mktemp("review")
    analysed(home, "p01", Patient(fs=FS, leads=("II", "V1")))
    return home


@pytest.fixture
def folder(untouched, tmp_path):
    return shutil.copytree(untouched, tmp_path / "moved") / "results" / "p01"


def address(review):
    return next(found[1] for line in review.stderr if (found := re.search(r"page: (\S+)", line)))


def ask(url, body=None, **headers):
    headers = {"Content-Type": "application/json"} | headers
    try:
        with urlopen(Request(url, body and json.dumps(body).encode(), headers)) as answer:
            return answer.status, json.load(answer)
    except HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()


def ready(page):
    expect(page.locator("#shown-leads")).to_contain_text("V1")
    expect(page.locator("#legend")).to_contain_text("usable")
    return page


def drag(page, from_s, to_s, y):
    box = page.locator("#overview").bounding_box()
    first, last = (
        box["x"] + LEFT + (box["width"] - LEFT - 2) * t / LENGTH_S for t in (from_s, to_s)
    )
    page.mouse.move(first, box["y"] + y)
    page.mouse.down()
    page.mouse.move(last, box["y"] + y, steps=3)
    page.mouse.up()


def test_noise_is_found_excluded_blind_and_analysed_by_keys(start, open_page, folder):
    first = (folder / "summary.json").read_bytes()
    page = ready(open_page(address(start("review", folder))))
    expect(page.locator("#events")).to_contain_text(HTML)
    page.keyboard.press("n")
    page.keyboard.press("x")
    expect(page.locator("#saved")).to_have_text("Saved, but not yet in the results")
    [excluded] = saved_corrections(folder).exclude
    assert excluded == pytest.approx(BURST_S, abs=2)

    page.keyboard.press("a")
    expect(page.locator("#legend")).to_contain_text("excluded")
    expect(page.locator("#results")).to_be_hidden()
    page.keyboard.press("r")
    for version, results in enumerate((folder, folder / "corrected")):
        rate = f"{Summary.read(results).phases[0].afr_hz:.2f} Hz"
        expect(page.locator("#result-rows tr").nth(version)).to_contain_text(rate)
        usable = f"{Summary.read(results).phases[0].seconds['usable']} s"
        expect(page.locator("#result-rows tr").nth(version)).to_contain_text(usable)
    expect(page.locator("#report")).to_contain_text(str(Path("p01/corrected/report.html")))
    expect(page.locator("#reported")).to_contain_text(rate)
    assert (folder / "summary.json").read_bytes() == first
    assert page.locator("img").count() == 0


def test_only_a_selection_is_excluded_and_undoing_brings_it_back(start, open_page, folder):
    page = ready(open_page(address(start("review", folder))))
    for key in "nx":
        page.keyboard.press(key)
    expect(page.locator("#excluded")).to_contain_text("Put back")
    flagged = saved_corrections(folder).exclude
    page.keyboard.press("x")
    expect(page.locator("#alerts")).to_contain_text("Select a stretch first")
    for redo in ("x", "nx"):
        page.keyboard.press("u")
        expect(page.locator("#excluded")).to_be_empty()
        expect(page.locator("#why")).to_contain_text("no longer excluded")
        for key in redo:
            page.keyboard.press(key)
        expect(page.locator("#excluded")).to_contain_text("Put back")
        assert saved_corrections(folder).exclude == flagged
    page.keyboard.press("b")
    expect(page.locator("#from")).to_have_value(f"0:{flagged[0].start_s:.0f}")


def test_corrections_by_mouse_outlast_a_reload_and_can_be_undone(start, open_page, folder):
    page = ready(open_page(address(start("review", folder))))
    drag(page, 70, 60, y=8)
    expect(page.get_by_label("Start of phase 2")).to_have_value("1:00")
    page.get_by_label("Name of phase 2").fill(HTML)
    page.keyboard.press("Enter")
    page.select_option("#lead", "II")
    page.locator("#belt").press("n")  # a key of the page's, and not the menu's "none"
    drag(page, 20, 30, y=50)
    page.click("#exclude")
    expect(page.locator("#excluded")).to_contain_text("Put back")
    saved = saved_corrections(folder)
    assert (saved.phases, saved.lead) == ((("rest", 0, 60), (HTML, 60, 120)), "II")
    assert saved.belt is None
    assert saved.exclude[0] == pytest.approx((20, 30), abs=0.2)

    page.get_by_label("End of phase 2").fill("0:30")
    page.keyboard.press("Enter")
    expect(page.locator("#alerts")).to_contain_text(f"nothing of the phase '{HTML}'")
    expect(page.get_by_label("End of phase 2")).to_have_value("2:00")
    for key in ("g", "9", "0", "Enter", "ArrowRight"):
        page.keyboard.press(key)
    with page.expect_request(re.compile("/close.*start=90&end=100")):
        page.reload()
    expect(page.get_by_label("Name of phase 2")).to_have_value(HTML)
    for _ in range(4):
        page.keyboard.press("u")
    expect(page.locator("#undo")).to_be_disabled()
    assert not saved_corrections(folder).sentences()
    assert page.locator("img").count() == 0


def test_a_killed_server_loses_nothing_silently(start, open_page, folder):
    review = start("review", folder)
    page = ready(open_page(url := address(review)))
    for step in ("f", "0", "Tab", "1", "0", "Enter", "x"):
        page.keyboard.press(step)
    expect(page.locator("#excluded")).to_contain_text("0:00–0:10")
    review.kill()
    expect(page.locator("#alerts")).to_contain_text("Every correction so far is saved")
    for step in ("f", "5", "0", "Tab", "5", "5", "Enter", "x"):
        page.keyboard.press(step)
    expect(page.locator("#alerts")).to_contain_text("NOT SAVED: excluding 0:50–0:55")
    assert saved_corrections(folder).exclude == ((0, 10),)

    start("review", folder, "--web", urlsplit(url).port)
    expect(page.locator("#excluded")).to_contain_text("0:50–0:55")
    expect(page.locator("#alerts")).to_be_empty()
    assert saved_corrections(folder).exclude == ((0, 10), (50, 55))


def test_a_study_goes_from_patient_to_patient(start, open_page, folder):
    (shutil.copytree(folder, folder.with_name("p02")) / CORRECTIONS_FILE).write_text("nonsense")
    for number, session in enumerate(sorted(RELEASED.glob("*/session")), 3):
        shutil.copytree(session, folder.with_name(f"p0{number}"))
    page = ready(open_page(address(start("review", folder.parent))))
    page.keyboard.press("r")
    page.keyboard.press("d")
    expect(page.locator("#count")).to_have_text("1 of 4 reviewed")
    expect(page.locator("#folders")).to_contain_text("✓ p01")
    page.keyboard.press(".")
    expect(page.locator("#alerts")).to_contain_text(CORRECTIONS_FILE)
    for name in ("p03", "p04"):
        with page.expect_response(re.compile("/close")) as view:
            page.keyboard.press(".")
        expect(page.locator("#name")).to_have_text(name)
        assert view.value.json()["beats"]
        expect(page.locator("#results")).to_be_hidden()


def test_no_rate_is_sent_until_results_are_asked_for(start, tmp_path):
    folder = analysed(tmp_path, "flutter", Patient(fs=FS, leads=("II", "V1"), rhythm="flutter"))
    url = address(start("review", folder))
    for results in (0, 1):
        state, whole, close = (
            ask(f"{url}{path}?start=20&end=30&results={results}")[1]
            for path in ("state", "overview", "close")
        )
        shown = state["results"], whole["rate"], close["frequency"], close["reported"]
        assert [each is not None for each in shown] == [results] * 4
        assert bool(re.search(r"\d Hz", str([state, whole, close]))) == results


def test_only_the_page_itself_can_read_and_correct(start, folder):
    url = address(start("review", folder))
    change = {"was": {}, "now": {"exclude": [[0, LENGTH_S]]}}
    for foreign in ({"Origin": "http://example.org"}, {"Origin": "null"}, {"Host": "example.org"}):
        assert ask(f"{url}close?start=0&end=10", **foreign)[0] == 403
        assert ask(f"{url}correct", change, **foreign)[0] == 403
    assert ask(f"{url}correct", change, **{"Content-Type": "text/plain"})[0] == 415
    assert not (folder / CORRECTIONS_FILE).exists()
    assert ask(f"{url}correct", change)[0] == 200
    assert "whole recording is excluded" in ask(f"{url}state")[1]["notices"][0]
    assert "changed elsewhere" in ask(f"{url}correct", change | {"now": {"lead": "II"}})[1]
    assert ask(f"{url}close?start=0&end=soon")[0] == 400


def test_a_lost_recording_can_be_named_and_another_is_refused(start, folder, recording):
    home = folder.parents[1]
    made = json.loads((folder / ".provenance").read_text())
    (folder / ".provenance").write_text(json.dumps(made | {"paths": made["paths"][:1]}))
    (home / "p01.edf").rename(home / "renamed.edf")
    url = address(start("review", folder))
    assert "--recording FILE" in ask(f"{url}state")[1]["notices"][0]
    close = ask(f"{url}close?start=20&end=30")[1]
    assert close["beats"]
    assert not close["ecg"]
    refused = start("review", folder, "--recording", recording)
    assert "is not the recording" in refused.stderr.read()
    url = address(start("review", folder, "--recording", home / "renamed.edf"))
    assert ask(f"{url}state")[1]["has_recording"]


@pytest.mark.parametrize(
    ("is_terminal", "variables", "opens"),
    [
        (True, ["DISPLAY"], True),
        (False, ["DISPLAY"], False),
        (True, [], False),
        (True, ["DISPLAY", "SSH_CONNECTION"], False),
    ],
)
def test_the_browser_opens_only_for_someone_at_the_screen(
    monkeypatch, is_terminal, variables, opens
):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr("os.environ", dict.fromkeys(variables, "set"))
    assert has_viewer() == opens

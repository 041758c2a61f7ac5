"""The page of `separate --report`, opened from disk in headless Chromium."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
from browser import Browser, find_chromium
from helpers import tone, write
from matplotlib.image import imread

from priorsep.report.player import write_report

NAMES = ["vocals", "<img src=x onerror=alert(1)> & \"co\" #1 ?%41 'é'", "drums"]
TITLE = "<script>alert(1)<script> 歌 &amp;.mp3"
SOUNDS = "[...document.querySelectorAll('audio')]"


def report(folder, sounds, suffix="wav", rate=8000):
    stems = {name: write(Path(folder, f"{name}.{suffix}"), x, rate) for name, x in sounds.items()}
    write_report(Path(folder, "report.html"), Path("in", TITLE), stems)
    return Path(folder, "report.html")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not find_chromium():
        pytest.skip("Chromium is not on the PATH")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def long_page(tmp_path_factory):
    """Ten minutes of noise, which compresses worst, in a folder that has moved since."""
    folder = tmp_path_factory.mktemp("long")
    rng = np.random.default_rng(0)
    report(folder / "a", {name: rng.uniform(-0.2, 0.2, 600 * 8000) for name in NAMES})
    return (folder / "a").rename(folder / "moved #2") / "report.html"


@pytest.fixture
def tab(browser, long_page):
    browser.open(long_page)
    browser.wait_for(f"{SOUNDS}.every(e => e.readyState >= 2)")
    yield browser
    faults = ("Runtime.exceptionThrown", "Log.entryAdded")
    assert not [event for event in browser.events if event["method"] in faults]


@pytest.mark.slow
def test_the_page_is_light_and_uses_only_its_own_folder(tab, long_page):
    assert long_page.stat().st_size < 600_000
    requests = [event for event in tab.events if event["method"] == "Network.requestWillBeSent"]
    urls = [event["params"]["request"]["url"] for event in requests]
    assert urls and all(url.startswith(("data:", long_page.parent.as_uri())) for url in urls)
    assert tab.each("audio", "e.duration") == [600] * 3


@pytest.mark.slow
def test_names_are_text_and_the_pictures_share_one_axis(tab):
    assert tab.each("title, h1", "e.textContent") == [TITLE] * 2
    assert tab.each("h2", "e.textContent") == ["mixture", *NAMES]
    assert tab.each("img", "e.naturalWidth") == [1600] * 4
    edges = "[e.getBoundingClientRect().left, e.getBoundingClientRect().width]"
    ((left, width),) = set(map(tuple, tab.each("img, #axis, #track", edges)))
    ticks = dict(tab.each("#axis span", "[e.textContent, e.getBoundingClientRect().left]"))
    assert ticks["5:00"] == pytest.approx(left + width / 2, abs=1)


@pytest.mark.slow
def test_one_button_and_one_cursor_move_all_stems(tab):
    tab.click("section .picture", 2, 0.75)
    (start,) = set(tab.each("audio", "e.currentTime"))
    assert start == pytest.approx(450, abs=1)
    tab.click("#play")
    tab.wait_for(f"{SOUNDS}.every(e => !e.paused && e.currentTime > {start + 0.3})")
    assert tab.each("#play", "e.textContent") == ["Pause"]
    tab.value(f"{SOUNDS}[2].currentTime = 100")
    tab.wait_for(f"{SOUNDS}.every(e => !e.paused && e.currentTime > {start})")
    tab.click("#play")
    assert tab.each("audio", "e.paused") == [True] * 3
    tab.click("#axis", 0, 0.25)
    tab.press("ArrowRight")
    (time,) = set(tab.each("audio", "e.currentTime"))
    assert time == pytest.approx(155, abs=1) and tab.each("#time", "e.textContent")[0][:3] == "2:3"
    share = tab.each("#cursor", "e.offsetLeft / e.parentNode.offsetWidth")
    assert share == pytest.approx([time / 600], abs=0.003)


@pytest.mark.slow
def test_mute_solo_and_level(tab):
    for button, number, silent in [
        (".mute", 0, [True, False, False]),
        (".solo", 1, [True, False, True]),
        (".solo", 2, [True, False, False]),
        (".mute", 0, [True, False, False]),
        (".solo", 0, [False, False, False]),
    ]:
        tab.click(button, number)
        assert tab.each("audio", "e.volume < 1e-6") == silent
    tab.click(".level", 1, 0.5)
    assert tab.each("audio", "e.volume") == pytest.approx([1, 0.1, 1], rel=0.13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "rate", "channels"),
    [("flac", 8000, 6), ("ogg", 8000, 2), ("mp3", 8000, 1), ("aiff", 8000, 2), ("wav", 1000, 9)],
)
def test_every_format_plays_to_its_end(suffix, rate, channels, browser):
    audio = np.stack([tone(200, 0.4, rate)] * channels, 1)
    browser.open(report(".", {"a": audio, "b": audio}, suffix, rate))
    browser.press(" ")
    browser.wait_for(f"{SOUNDS}.every(e => e.ended && e.played.length)")
    browser.wait_for("document.querySelector('#play').textContent == 'Play'")
    assert browser.each("#problem", "e.hidden") == [True]


@pytest.mark.slow
def test_a_missing_stem_is_named(browser):
    page = report(".", {"a": tone(), "b": tone()})
    Path("b.wav").unlink()
    browser.open(page)
    browser.wait_for("document.querySelector('#problem').innerText.startsWith('Cannot play b')")


def pictures(page):
    found = re.findall(r'base64,([^"]*)"', page.read_text("utf-8"))
    return [imread(io.BytesIO(base64.b64decode(text)), "jpeg").sum(-1) for text in found]


@pytest.mark.slow
def test_a_tone_is_drawn_at_its_time_and_beside_its_label():
    burst = tone(1000, 40) * (np.arange(40 * 8000) // 80000 == 2)
    page = report(".", {"loud": burst, "quiet": 0.01 * burst})
    mixture, loud, quiet = pictures(page)
    row = loud[:, 1000].argmax()
    label = float(re.search(r'bottom:([\d.]+)%">1 kHz', page.read_text("utf-8"))[1])
    assert 100 * (1 - row / len(loud)) == pytest.approx(label, abs=1.5)
    assert np.flatnonzero(loud[row] > 300)[[0, -1]] == pytest.approx([800, 1200], abs=3)
    assert quiet[row, 1000] < 0.7 * loud[row, 1000] and mixture[row, 1000] > 0.9 * loud[row, 1000]


@pytest.mark.slow
@pytest.mark.parametrize("samples", [1, 3000])
def test_silence_is_black(samples):
    assert max(x.max() for x in pictures(report(".", {"a": np.zeros(samples)}))) < 20


@pytest.mark.slow
def test_a_menu_changes_the_draw_and_keeps_the_time_and_the_mix(browser):
    draws = [
        {name: write(f"sample-{n}/{name}.wav", tone(seconds=20)) for name in ("a", "b")}
        for n in (1, 2)
    ]
    write_report(Path("report.html"), Path("song.wav"), *draws)
    browser.open(Path("report.html").resolve())
    browser.wait_for(f"{SOUNDS}.every(e => e.readyState >= 2)")
    browser.each("[data-draw='1'] .mute", "e.click()")
    browser.each("[data-draw='1'] audio", "e.currentTime = 5")
    browser.click("#play")
    browser.wait_for(f"{SOUNDS}.map(e => e.paused).join() == 'false,false,true,true'")
    browser.each("#draw", "(e.value = 2, e.dispatchEvent(new Event('change')))")
    browser.wait_for(f"{SOUNDS}.map(e => e.paused).join() == 'true,true,false,false'")
    assert browser.each("[data-draw]", "e.offsetHeight > 0") == [False, False, True, True]
    assert all(browser.each("[data-draw='2'] audio", "e.currentTime >= 5 && e.volume < 1e-6"))

"""Audio stays where it is in its source: beside a picture, and around damage at either end."""

from pathlib import Path

import av
import media
import numpy as np
import pytest
from helpers import write
from media import VIDEO, encode, sweeps
from scipy.signal import correlate

from priorsep.audio.reading import AudioFile, read_audio

RATE = 48000
NOISE = np.random.default_rng(0).bytes(600)
VIDEOS = {
    "mp4": "mpeg4 -c:a aac",
    "mov": "mpeg4 -c:a alac",
    "mkv": "mpeg4 -c:a flac",
    "webm": "libvpx -c:a libopus",
    "ogv": "libtheora -page_duration 20000",
    "flv": "flv -c:a aac",
    "ts": "mpeg2video -c:a aac",
    "mpg": "mpeg2video -c:a mp2",
}
#: Filters that leave a beep at 2 s of the picture, but not at 2 s of the decoded samples.
FAULTS = {
    "late": "atrim=start=0.5",
    "dropout": r"aselect=not(between(t\,0.7\,1.3))",
    "dropouts": r"aselect=not(lt(mod(t\,0.4)\,0.1)*between(t\,0.3\,1.8))",
}


def beep_at(seconds, length):
    time = np.arange(length * RATE) / RATE
    return 0.5 * np.sin(2 * np.pi * 1000 * time) * (abs(time - seconds - 0.05) < 0.05)


def beep_time(path):
    """Return when the beep sounds, in seconds after the picture's first frame."""
    audio, rate = read_audio(Path(path))
    with av.open(path) as container:
        picture = container.streams.video[0]
        head_start = float(picture.start_time * picture.time_base) - container.start_time / 1e6
    return int((audio[0].abs() > 0.25).int().argmax()) / rate - head_start


@pytest.fixture(scope="module")
def videos(ffmpeg, tmp_path_factory):
    kinds = {
        f"{fault}.{suffix}": f"{VIDEO} {codecs} -af asetnsamples=480,{FAULTS[fault]}"
        for fault in FAULTS
        for suffix, codecs in VIDEOS.items()
    }
    return encode(tmp_path_factory.mktemp("videos"), kinds, beep_at(2, 3), RATE)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("suffix", VIDEOS)
def test_sound_keeps_time_with_the_picture(fault, suffix, videos, caplog):
    path = videos[f"{fault}.{suffix}"]
    # Small gaps wait until they add up to 40 ms. ffmpeg may shift Opus by its delay of 6.5 ms.
    slack = 0.04 if fault == "dropouts" else 0.008 if suffix == "webm" else 0.003
    assert beep_time(path) == pytest.approx(2, abs=slack)
    assert AudioFile(path).seconds == pytest.approx(3, abs=0.07) and not caplog.text


@pytest.mark.parametrize("suffix", ["mkv", "ts"])
def test_a_long_dropout_is_kept_and_sound_that_overlaps_itself_is_not(suffix, ffmpeg):
    kinds = {
        f"long.{suffix}": rf"{VIDEO} {VIDEOS[suffix]} -af aselect=not(between(t\,1\,13))",
        f"slow.{suffix}": f"{VIDEO} {VIDEOS[suffix]} -af asetpts=PTS*0.98",
    }
    long, slow = encode("in", kinds, beep_at(13.5, 14), RATE).values()
    assert beep_time(long) == pytest.approx(13.5, abs=0.003)
    assert beep_time(slow) == pytest.approx(0.98 * 13.5, abs=0.045)


def test_a_cover_is_no_picture(ffmpeg):
    cover = "-f lavfi -i color=s=8x8:d=0.04 -c:v png -disposition:v attached_pic"
    media.ffmpeg(
        "-i", write("a.wav"), *cover.split(), "-af", FAULTS["late"], "-c:a", "alac", "a.m4a"
    )
    assert read_audio(Path("a.m4a"))[0].shape == (1, 4000)


#: With the clusters and pages that ffmpeg makes by default, which are seconds long.
DAMAGED = {
    "a.webm": "",
    "a.mka": "-c:a flac",
    "video.mkv": f"{VIDEO} mpeg4 -c:a aac",
    "a.ogg": "",
    "a.opus": "",
    "video.ogv": f"{VIDEO} libtheora",
    "a.flac": "",
    "a.wv": "",
    "a.tta": "",
    "a.mp3": "",
    "fast.m4a": "-movflags +faststart",
    "fragments.m4a": "-movflags +empty_moov -frag_duration 1000000",
    "a.wma": "",
}


@pytest.fixture(scope="module")
def files(ffmpeg, tmp_path_factory):
    kinds = DAMAGED | {"live.webm": "-live 1 -cluster_time_limit 9000 -cluster_size_limit 1000000"}
    return encode(
        tmp_path_factory.mktemp("damaged"), kinds | {"a.m4a": ""}, sweeps(7, 16000), 16000
    )


def damaged(path, position, size=600):
    data = bytearray(path.read_bytes())
    data[position : position + size] = NOISE[:size]
    Path(path.name).write_bytes(data)
    return read_audio(Path(path.name))[0].numpy()


@pytest.mark.slow
@pytest.mark.parametrize("name", DAMAGED)
def test_damage_in_the_first_or_last_packets_gets_a_warning(name, files, caplog):
    whole, rate = read_audio(files[name])
    with av.open(files[name]) as container:
        packets = [
            (p.pos, p.size)
            for p in container.demux(audio=0)
            if p.size and p.pos and not p.is_discard
        ]
    last, size = packets[-1]
    first = packets[0][0] + 40
    places = {first: 600, packets[len(packets) * 4 // 5][0] - 20: 600}
    if name != "a.wma":  # ASF's stated length is too rough to show the loss of a last packet.
        places[last - 50] = min(600, 50 + size // 2)
    for position, count in places.items():
        caplog.clear()
        audio = damaged(files[name], position, count)
        assert "damaged" in caplog.text, position
        if "incomplete or shifted" in caplog.text and (position != first or name == "a.mp3"):
            continue
        assert audio.shape[1] == pytest.approx(whole.shape[1], abs=0.1 * rate), position
        kept = slice(6 * rate, 13 * rate // 2) if position == first else slice(rate)
        lag = correlate(audio[0, kept], whole[0, kept]).argmax() + 1 - len(audio[0, kept])
        assert abs(lag) <= rate * (0.07 if name == "a.wma" else 0.002), position


def test_a_damaged_last_cluster_has_its_full_length(files, caplog):
    audio = damaged(files["a.webm"], files["a.webm"].stat().st_size * 4 // 5)
    assert audio.shape[1] / 48000 == pytest.approx(7, abs=0.01)
    assert not audio[:, -40000:].any() and "damaged audio" in caplog.text


@pytest.mark.parametrize("name", ["a.m4a", "fragments.m4a", "live.webm"])
def test_what_ffmpeg_gives_up_on_gets_a_warning(name, files, caplog):
    data = files[name].read_bytes()
    places = {
        "a.m4a": (data.find(b"stsz") + 300, 40),
        "fragments.m4a": (data.rfind(b"moof") - 10, 200),
        "live.webm": (len(data) * 4 // 5, 600),
    }
    audio = damaged(files[name], *places[name])
    assert audio.shape[1] > 4 * 16000 and "damaged" in caplog.text


@pytest.mark.parametrize("name", ["a.flac", "a.wv", "a.tta", "a.mp3", "a.webm", "a.ogg", "a.opus"])
def test_a_cut_near_the_end_gets_a_warning(name, files, caplog):
    Path(name).write_bytes(files[name].read_bytes()[:-1000])
    audio, rate = read_audio(Path(name))
    assert 5.5 < audio.shape[1] / rate <= 7 and "damaged" in caplog.text

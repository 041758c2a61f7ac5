"""Tags, covers and Broadcast WAV times, as the ffmpeg programs write and read them."""

import hashlib
import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from helpers import write
from matplotlib.image import imsave
from media import ffmpeg as convert
from PIL import Image

from priorsep.audio import writing
from priorsep.audio.reading import AudioFile, read_audio
from priorsep.audio.tags import Cover, Tags, read_tags
from priorsep.audio.writing import FORMATS, write_stems

TEXT = {
    "title": "../<b>Été</b> = 歌 $(x) %s",
    "artist": "AC/DC; \\0",
    "album": "007",
    "album_artist": "Various",
    "track": "3/12",
    "date": "1999",
    "comment": "two\nlines",
}
AUDIO = 0.1 * torch.randn(2, 2, 3001)


def probe(path):
    """Return ffprobe's tags, and the MD5 of each picture."""
    flags = "-v warning -show_format -show_streams -show_packets -show_data_hash md5 -of json"
    done = subprocess.run(["ffprobe", *flags.split(), path], capture_output=True, check=True)
    found = json.loads(done.stdout)
    tags = found["format"].get("tags", {}) | found["streams"][0].get("tags", {})
    pictures = [p["data_hash"][4:] for p in found["packets"] if p["codec_type"] == "video"]
    return {key.lower(): value for key, value in tags.items()}, pictures


@pytest.fixture(scope="module")
def cover():
    picture = io.BytesIO()  # Noise, so that it fills several Ogg pages.
    imsave(picture, np.random.default_rng(0).random((200, 240, 3)), format="png")
    return Cover(picture.getvalue(), "png", 240, 200)


@pytest.fixture(scope="module")
def inputs(ffmpeg, cover, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tagged")
    (folder / "cover.png").write_bytes(cover.data)
    words = ["-i", write(folder / "plain.wav"), "-i", folder / "cover.png"]
    tags = TEXT | {"replaygain_track_gain": "-9 dB"}
    for suffix in ("mp3", "flac", "m4a", "ogg", "opus", "mka"):
        words += [word for key in tags for word in ("-metadata", f"{key}={tags[key]}")]
        picture = "-map 1 -c:v copy -disposition:v attached_pic" * (suffix in "mp3 flac m4a")
        words += ["-map", "0", *picture.split(), folder / f"a.{suffix}"]
    convert(*words)
    return folder


@pytest.mark.parametrize("suffix", ["mp3", "flac", "m4a", "ogg", "opus", "mka"])
def test_tags_are_read_without_those_that_are_false_of_a_stem(suffix, inputs, cover):
    tags = read_tags(inputs / f"a.{suffix}")
    assert tags.text == TEXT and tags.cover == (cover if suffix in "mp3 flac m4a" else None)
    assert not read_tags(inputs / "plain.wav")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_holds_the_tags_the_cover_and_the_same_audio(suffix, ffmpeg, cover, caplog):
    paths = [Path(f"vocals.{suffix}"), Path(f"bass.{suffix}")]
    write_stems(paths, [AUDIO], 44100)
    plain = read_audio(paths[1])[0]
    write_stems(paths, [AUDIO], 44100, tags=Tags(TEXT | {"a=é": 5000 * "b"}, cover))
    tags, pictures = probe(paths[1])
    if suffix == "wav":  # ffprobe shows the ID3 chunk's tags only where there is no INFO chunk.
        Path("id3.wav").write_bytes(paths[1].read_bytes().replace(b"LIST", b"JUNK", 1))
        assert tags["artist"] == soundfile.SoundFile(paths[1]).artist == TEXT["artist"]
        tags = probe("id3.wav")[0]
    assert tags.items() >= (TEXT | {"title": TEXT["title"] + " (bass)"}).items()
    assert 5000 * "b" in tags.values() and pictures == [hashlib.md5(cover.data).hexdigest()]
    assert torch.equal(read_audio(paths[1])[0], plain) and not caplog.text
    np.testing.assert_allclose(soundfile.read(paths[1])[0].T, plain, atol=1e-4)


def test_the_tempo_and_the_key_get_each_formats_own_name(ffmpeg):
    convert("-i", write("a.wav"), "-metadata", "TBPM=128", "-metadata", "TKEY=Am", "a.mp3")
    for name, wanted in [("b.mp3", b"TBPM\0"), ("b.flac", b"INITIALKEY=Am")]:
        write_stems([Path(name)], [AUDIO[:1]], 8000, tags=read_tags(Path("a.mp3")))
        assert wanted in Path(name).read_bytes()


def test_tags_of_older_programs_become_unicode():
    with soundfile.SoundFile("a.wav", "w", 8000, 1) as file:
        file.artist = "Bj_rk"
        file.write(np.zeros(10))
    Path("a.wav").write_bytes(Path("a.wav").read_bytes().replace(b"Bj_rk", b"Bj\xf6rk"))
    assert read_tags(Path("a.wav")).text == {"artist": "Björk"}


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
def test_a_broadcast_wav_keeps_its_time_and_its_description(kind, ffmpeg, monkeypatch):
    fields = {"time_reference": 2**32 + 5, "originator": "Recorder", "description": "Scene 4"}
    flags = [word for key in fields for word in ("-metadata", f"{key}={fields[key]}")]
    convert("-i", write("plain.wav"), "-write_bext", 1, *flags, "take.wav")
    speakers = ("FC", "LFE") if kind == "WAVEX" else ()
    monkeypatch.setattr(writing, "WAV_LIMIT", 0 if kind == "RF64" else writing.WAV_LIMIT)
    path = Path("speech.wav")
    write_stems([path], [AUDIO[:1]], 8000, "24", speakers, tags=read_tags(Path("take.wav")))
    assert soundfile.info(path).format == kind and AudioFile(path).frames == 3001
    data = path.read_bytes()
    chunk = data[data.index(b"bext") + 8 : data.index(b"data")]
    assert chunk.startswith(b"Scene 4\0") and b"Recorder" not in data
    assert int.from_bytes(chunk[338:346], "little") == 2**32 + 5
    assert probe(path)[0].items() >= {"time_reference": str(2**32 + 5), "title": "speech"}.items()


@pytest.mark.parametrize("suffix", ["mp4", "mov", "flac", "mp3", "mka", "wav"])
def test_stems_carry_no_place_and_no_serial_number(suffix, ffmpeg):
    private = {
        "location": "+48.8577+002.2950/",
        "location-eng": "+48.8577+002.2950/",
        "GPSLatitude": "48.8577",
        "recording_place": "Rue Secrète",
        "camera_serial_number": "ZX77123",
        "originator_reference": "USSDVZX77123",
        "artist": "AudioMoth 24F319045FD77123",
        "comment": "Take 4\nS/N: ZX77123\nAt 48.8577, 2.2950",
    }
    flags = [word for key in private for word in ("-metadata", f"{key}={private[key]}")]
    flags += {"wav": ["-write_bext", 1], "mov": ["-movflags", "use_metadata_tags"]}.get(suffix, [])
    convert("-i", write("plain.wav"), *flags, "-metadata", "title=Dawn", f"a.{suffix}")
    tags = read_tags(Path(f"a.{suffix}"))
    assert tags.text["title"] == "Dawn" and tags.text["comment"].strip() == "Take 4"
    for stem in (Path("stem.wav"), Path("stem.flac"), Path("stem.mp3")):
        write_stems([stem], [AUDIO[:1]], 8000, tags=tags)
        assert not any(secret in stem.read_bytes() for secret in (b"48.85", b"77123", b"Secr"))


@pytest.mark.parametrize("where", ["exif", "segment", "end"])
def test_a_photograph_as_the_cover_loses_what_the_camera_added(where, ffmpeg):
    exif = Image.Exif()
    exif[0xA431] = "ZX77123"  # The body's serial number.
    exif[0x8825] = {1: "N", 2: (48.0, 51.0, 27.0)}
    Image.new("RGB", (32, 16), "red").save("cover.jpg", exif=exif if where == "exif" else b"")
    data = Path("cover.jpg").read_bytes()
    added = {"segment": data[:20] + b"\xff\xe5\0\x09ZX77123" + data[20:], "end": data + b"ZX77123"}
    Path("cover.jpg").write_bytes(added.get(where, data))
    picture = "-i cover.jpg -map 0 -map 1 -c:v copy -disposition:v attached_pic"
    convert("-i", write("plain.wav"), *picture.split(), "a.flac")
    assert b"ZX77123" in Path("a.flac").read_bytes()
    data = read_tags(Path("a.flac")).cover.data
    photo = Image.open(io.BytesIO(data))
    assert b"ZX77123" not in data and not photo.getexif()
    assert photo.size == (32, 16) and photo.getpixel((3, 3))[0] > 250


def kept(**text):
    flags = [word for key in text for word in ("-metadata", f"{key}={text[key]}")]
    convert("-i", write("plain.wav"), *flags, "a.flac")
    return read_tags(Path("a.flac")).text


#: As phones, cameras, field recorders and people write them.
ANYWHERE = """48.8577, 2.2950
-33.85678 151.21530
48,8577; 2,2950
+48.85+002.29/
48.85N 2.29E
N48.857 E2.295
N 48 51.462 E 2 17.700
$GPGGA,123519,4807.038,N,01131.000,E,1
48°51.46'N
48 deg 51' 27.72" N
geo:48.85,2.29
{"lat": 48.85}
https://maps.app.goo.gl/x7Yz
Serial No. B93012
SN:ZX77
S4A01234_20240501_053000
Recorded by AudioMoth 2473190455877123
A4:C1:38:0B:77:12"""
IN_NOTES = """Location: Rue Secrète
sLOCATION=Rue Secrète
zLOC=Rue Secrète
Site = Bois
Recorded live at the Rue Secrète
48.857712
8FW4V75V+8Q
///filled.count.soap
SensorUid: 1; serial 77
SN 77123"""
SONG = """London: calling
Position: Impossible
Location: unknown, later: gone
Snap2000, SN 1987A, Serial Killer 1999
[00:12.345]1.000, 2.000 miles
Recorded in my heart
Long 1.5 hours at 360°
N.W.A, S 2 E 4"""


def test_places_and_serial_numbers_go_and_songs_stay(ffmpeg):
    notes = "sSPEED=023.976-ND\nsTAKE=04\nRemastered in 2011\n"
    found = kept(lyrics=f"{ANYWHERE}\n{SONG}", comment=f"{notes}{IN_NOTES}\n{ANYWHERE}")
    assert found == {"lyrics": SONG, "comment": notes}


def test_a_voice_memo_loses_the_address_that_is_its_title(ffmpeg):
    assert kept(title="Rue Secrète 7", date="2024", **{"voice-memo-uuid": "1"}) == {"date": "2024"}


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3", "aiff", "wav"])
def test_tags_change_no_sample_at_any_length(suffix, caplog):
    for length in (1, 100, 3000, 20000, 70001):
        audio = 0.1 * torch.randn(1, 2, length)
        write_stems([Path(f"plain.{suffix}")], [audio], 44100)
        write_stems([Path(f"a.{suffix}")], [audio], 44100, tags=Tags(TEXT))
        assert soundfile.info(f"a.{suffix}").frames == length
        found = read_audio(Path(f"a.{suffix}"))[0]
        assert torch.equal(found, read_audio(Path(f"plain.{suffix}"))[0]) and not caplog.text

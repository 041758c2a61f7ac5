"""Files of every kind against the ffmpeg program: whole, tagged, joined, cut and damaged."""

import os
import re
import struct
from pathlib import Path

import av
import media
import numpy as np
import pytest
import soundfile
from helpers import snr, write
from media import KINDS, decode, encode, sweeps

from priorsep.audio.discovery import is_audio
from priorsep.audio.reading import BLOCK, AudioError, AudioFile, read_audio

SECONDS = 2
NOISE = np.random.default_rng(0).bytes(20000)
#: With a title in Latin-1 that claims to be UTF-8, and a cover that looks like MP3 frames.
ID3V2 = b"TIT2\0\0\0\4\0\0\3\xe9t\xe9" + 9 * (b"\xff\xfb\x90\x00" + NOISE[:413]) + NOISE
ID3V2 = b"ID3\3\0\0\0\1\0\0" + ID3V2[:16384]
ID3V1 = b"TAG" + 125 * b"\xe9"
APE = b"\2\0\0\0\0\0\0\0Title\0\xff\xfe" + b"APETAGEX" + struct.pack("<IIII8x", 2000, 48, 1, 0)

#: Streams that state no length, so that a cut leaves no trace.
ENDLESS = {"a.voc", "bare.mp3", "a.mp2", "a.latm", "a.dts", "live.webm", "video.mpg", "video.vob"}
#: Nothing can be decoded without the index at their end.
INDEX_LAST = {"a.m4a", "alac.m4a", "alac.caf", "video.mp4", "video.mov", "video.3gp"}
#: Samples without a checksum or a syntax, in which damage is just other sound.
PLAIN = {"a.w64", "a.aiff", "a.caf", "a.au", "a.voc", "video.mov", "video.mxf"}
PLAIN |= {name for name in KINDS if name.endswith(".wav")} - {"mp3.wav", "adpcm.wav"}


@pytest.fixture(scope="module")
def files(ffmpeg, tmp_path_factory):
    return encode(tmp_path_factory.mktemp("kinds"), KINDS, sweeps(SECONDS))


@pytest.fixture(scope="module")
def decoded(files):
    return dict(zip(files, decode(list(files.values())), strict=True))


@pytest.fixture(scope="module")
def whole(files):
    return {name: read_audio(path)[0].numpy() for name, path in files.items()}


def saved(name, *pieces):
    Path(name).write_bytes(b"".join(pieces))
    return Path(name)


def read(name, *pieces):
    return read_audio(saved(name, *pieces))[0].numpy()


def agrees(ours, theirs, slack=0, decibels=70):
    size = min(ours.shape[1], theirs.shape[1])
    assert len(ours) == len(theirs) and abs(ours.shape[1] - theirs.shape[1]) <= slack
    assert snr(ours[:, :size], theirs[:, :size]) > decibels


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_the_same_audio_as_ffmpeg(name, files, decoded, whole, caplog):
    audio, rate = decoded[name]
    file = AudioFile(files[name])
    # Some versions of ffmpeg keep the padding of an MP4's last packet, or a first packet's delay.
    agrees(whole[name], audio, 1024 if b"ftyp" in files[name].read_bytes()[:8] else 0)
    assert is_audio(files[name]) and file.sample_rate == rate
    assert file.seconds == pytest.approx(whole[name].shape[1] / rate, abs=1e-3)
    assert {block.shape[1] for block in list(file.blocks())[:-1]} <= {BLOCK}
    assert not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_tags_never_matter_and_trailing_bytes_lose_no_audio(name, files, whole, caplog):
    data = files[name].read_bytes()
    assert np.array_equal(read(name, ID3V2, data, APE + ID3V1), whole[name]) and not caplog.text
    if name.endswith("mp3"):
        agrees(read(name, data, bytes(5000)), whole[name], 2 * 1152)
        assert not caplog.text
    # FFmpeg fails on AC-3's last frame, and takes the bytes for samples in AU.
    agrees(read(name, data, NOISE), whole[name], 5000 if name == "a.au" else 2 * 1152)


@pytest.mark.parametrize("name", ["a.flac", "a.ogg", "a.m4a", "a.mka", "s16.wav", "a.wv", "a.aiff"])
def test_a_title_that_is_not_unicode(name, files, whole):
    data = files[name].read_bytes()
    assert "Été".encode() in data
    if name == "a.ogg":  # Its pages have checksums.
        media.ffmpeg("-i", files[name], "-c", "copy", "-metadata:s", "title=\udce9t\udce9", name)
        data = Path(name).read_bytes()
    agrees(read(name, data.replace("Été".encode(), b"\xc9t\xe9\xff\xfe")), whole[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(KINDS.keys() - {"a.voc", "video.mxf"}))
def test_a_file_joined_to_itself_is_read_to_the_end(name, files, whole, caplog):
    data = files[name].read_bytes()
    once = whole[name]
    twice = read(name, data, data)
    assert 0 <= twice.shape[1] - 2 * once.shape[1] <= 3 * 1152
    agrees(twice[:, : once.shape[1] - 2048], once[:, :-2048])
    assert twice[:, -20000:-4000].std() == pytest.approx(once[:, -20000:-4000].std(), rel=0.05)
    assert not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "suffix", ["mp3", "mp2", "aac", "ac3", "ts", "ogg", "opus", "flac", "wv", "wav", "m4a", "webm"]
)
def test_joins_across_rates_and_channels(suffix, parts, caplog):
    names = [f"{part}.{suffix}" for part in ("first", "second", "third")]
    file = AudioFile(saved(f"a.{suffix}", *(parts[name].read_bytes() for name in names)))
    audio, rate = read_audio(file.path)
    assert (len(audio), rate) == (2, 48000) and not caplog.text
    assert 2.99 < audio.shape[1] / rate < 3.2
    assert file.seconds == pytest.approx(audio.shape[1] / rate, abs=0.02)
    for second in range(3):  # Each part has the same sweep, at its own pitch if its rate is right.
        spectrum = np.abs(np.fft.rfft(audio[0, int((second + 0.45) * rate) :][: rate // 5]))
        assert 300 < 5 * spectrum.argmax() < 570


@pytest.fixture(scope="module")
def parts(ffmpeg, tmp_path_factory):
    formats = {"first": "-ar 48000", "second": "-ar {} -ac 1", "third": "-ar {}"}
    kinds = {}
    for suffix in "mp3 mp2 aac ac3 ts ogg opus flac wv wav m4a webm".split():  # noqa: SIM905
        rate = 16000 if suffix in ("opus", "webm") else 32000
        kinds |= {f"{part}.{suffix}": options.format(rate) for part, options in formats.items()}
    return encode(tmp_path_factory.mktemp("parts"), kinds, sweeps(1))


def test_joined_streams_line_up_with_ffmpegs(files, parts):
    long = files["cbr.mp3"].read_bytes()[:-128]
    paths = [
        saved("twice.mp3", *2 * [files["untagged.mp3"].read_bytes()]),
        saved("twice.aac", *2 * [files["a.aac"].read_bytes()]),
        saved("appended.mp3", long, files["bare.mp3"].read_bytes()[: 4 * 418 - 1]),
        saved("miscounted.mp3", patched(files["vbr.mp3"].read_bytes(), b"Xing", 8, ">I", 10)),
        saved("changing.ac3", parts["second.ac3"].read_bytes(), parts["first.ac3"].read_bytes()),
    ]
    for path, (audio, _) in zip(paths, decode(paths), strict=True):
        is_resampled = path.stem == "changing"  # There, ffmpeg drops its filter's last samples.
        agrees(read_audio(path)[0].numpy(), audio, 40 * is_resampled, 30 if is_resampled else 70)


@pytest.mark.parametrize("between", [ID3V1, ID3V2, APE + ID3V1 + ID3V2], ids=len)
def test_tags_between_joined_mp3s_take_no_time_and_no_frame(between, files, whole, caplog):
    data = files["bare.mp3"].read_bytes()
    audio = read("a.mp3", data, between, data)
    assert audio.shape[1] == 2 * whole["bare.mp3"].shape[1] and not caplog.text
    agrees(audio[:, -80000:], whole["bare.mp3"][:, -80000:])


def test_a_chain_may_change_its_codec(files, whole):
    audio = read("a.ogg", *(files[name].read_bytes() for name in ("a.ogg", "a.opus", "flac.oga")))
    assert audio.shape == (2, 3 * SECONDS * 44100)
    assert np.array_equal(audio[:, -SECONDS * 44100 :], whole["flac.oga"])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["m4a", "mkv", "ogg", "ts", "flv"])
def test_a_pause_in_the_timestamps_is_no_damage(suffix, paused, caplog):
    path, audio = paused[suffix]
    agrees(read_audio(path)[0].numpy(), audio, 1024)
    assert AudioFile(path).seconds < SECONDS - 0.4 and not caplog.text


@pytest.fixture(scope="module")
def paused(ffmpeg, tmp_path_factory):
    suffixes = ["m4a", "mkv", "ogg", "ts", "flv"]
    pause = r"-af aselect=not(between(t\,0.7\,1.3))"
    kinds = {f"a.{suffix}": pause for suffix in suffixes}
    paths = list(encode(tmp_path_factory.mktemp("paused"), kinds, sweeps(SECONDS)).values())
    return dict(zip(suffixes, zip(paths, (x for x, _ in decode(paths)), strict=True), strict=True))


@pytest.mark.parametrize("name", sorted(KINDS.keys() - ENDLESS))
def test_a_cut_file_is_read_as_far_as_it_goes_with_a_warning(name, files, whole, caplog):
    data = files[name].read_bytes()
    if name in INDEX_LAST:
        with pytest.raises(AudioError, match="cut off"):
            read(name, data[: len(data) // 2])
        return
    for share in (0.63, 0.87):
        caplog.clear()
        audio = read(name, data[: int(share * len(data)) | 1])
        assert "damaged" in caplog.text
        assert share - 0.4 < audio.shape[1] / whole[name].shape[1] <= 1
        count = int((share - 0.4) * whole[name].shape[1])
        agrees(audio[:, :count], whole[name][:, :count])


# Damage takes the rest of a frame or a cluster, which in these is the end. See test_timing.py.
@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(KINDS.keys() - PLAIN - {"a.tta", "a.webm", "live.webm"}))
def test_damage_is_skipped_with_a_warning_and_keeps_the_timing(name, files, whole, caplog):
    data = bytearray(files[name].read_bytes())
    middle = len(data) // 2
    size = 2500 if name.startswith("video") or "adpcm" in name else 900
    data[middle : middle + size] = NOISE[:size]
    audio = read(name, data)
    tail = whole[name].shape[1] // 10
    agrees(audio[:, :tail], whole[name][:, :tail])
    # FFmpeg reports nothing in this transport stream, whose picture keeps the time.
    assert caplog.text.count("damaged audio") == (name != "video.m2ts")
    if name == "video.avi":  # It has no timestamps, and skips whole chunks.
        assert "may be shifted" in caplog.text
        return
    agrees(audio, whole[name], 1152 * name.endswith("mp3"), -10)  # The encoder's padding stays.
    kept = slice(whole[name].shape[1] - tail, whole[name].shape[1])
    agrees(audio[:, kept], whole[name][:, kept], decibels=20)


def test_zeros_in_an_mp3_keep_the_timing(files, whole, caplog):
    data = files["bare.mp3"].read_bytes()
    with av.open(files["bare.mp3"]) as container:
        first, last = [packet.pos for packet in container.demux()][30:40:9]
    audio = read("a.mp3", data[:first], bytes(last - first), data[last:])
    agrees(audio[:, -9000:], whole["bare.mp3"][:, -9000:])
    assert audio.shape == whole["bare.mp3"].shape and "damaged audio" in caplog.text


def test_a_file_that_is_mostly_damage_is_refused(files):
    data = files["a.m4a"].read_bytes()
    end = data.index(b"moov") - 1000
    with pytest.raises(AudioError, match="damaged"):
        read("a.m4a", data[:1000], (2 * NOISE)[: end - 1000], data[end:])


def patched(data, marker, offset, layout, value):
    data = bytearray(data)
    struct.pack_into(layout, data, data.index(marker) + offset, value)
    return data


@pytest.mark.parametrize(
    ("name", "marker", "offset", "layout", "values"),
    [
        ("s16.wav", b"data", 4, "<I", [0, 0xFFFFFFFF, 0x7FFFFFFF, "file", "file-8"]),
        ("s16.wav", b"RIFF", 4, "<I", [0, 36, 10**8, "file"]),
        ("a.aiff", b"FORM", 4, ">I", ["file"]),
        ("a.au", b".snd", 8, ">I", [0xFFFFFFFF]),
        ("a.flac", b"fLaC", 22, ">I", [0, 1000, 10**6, 0xFFFFFFFF]),
        ("a.m4a", b"mvhd", 20, ">I", [1, 10**6]),
        ("a.mka", b"\x44\x89\x88", 3, ">d", [100.0, 1e6]),
        ("vbr.mp3", b"Xing", 8, ">I", [0, 1000]),
        ("vbr.mp3", b"Xing", 12, ">I", [0, 10**6]),
    ],
)
def test_a_headers_length_is_a_hint(name, marker, offset, layout, values, files, whole):
    data = files[name].read_bytes()
    for value in values:
        value = {"file": len(data), "file-8": len(data) - 8}.get(value, value)
        audio = read(name, patched(data, marker, offset, layout, value))
        agrees(audio, whole[name], 1152 * name.endswith("mp3"))
        assert AudioFile(Path(name)).seconds == pytest.approx(audio.shape[1] / 44100, abs=1e-3)


def test_an_ogg_without_its_last_page_is_read_with_a_warning(files, whole, caplog):
    data = files["a.opus"].read_bytes()
    agrees(read("a.opus", data[: data.rindex(b"OggS")]), whole["a.opus"], 10000)
    assert "may be incomplete" in caplog.text


def test_a_flac_excerpt_under_its_old_header_is_read_with_a_warning(files, caplog):
    media.ffmpeg("-i", files["a.flac"], "-ss", 0.5, "-t", 1, "-c", "copy", "a.flac")
    agrees(read_audio(Path("a.flac"))[0].numpy(), decode(["a.flac"])[0][0])
    assert "may be incomplete" in caplog.text


@pytest.mark.parametrize("name", ["a.ogg", "a.opus"])
@pytest.mark.parametrize("page", [2, -2, -1])
def test_damage_in_an_oggs_first_and_last_pages(name, page, files, whole, caplog):
    data = bytearray(files[name].read_bytes())
    data[[match.start() for match in re.finditer(b"OggS", data)][page] + 100] ^= 1
    audio = read(name, data)
    assert "damaged" in caplog.text
    kept = slice(20000, 60000)
    agrees(audio[:, kept], whole[name][:, kept], decibels=20)
    assert audio.shape[1] == pytest.approx(whole[name].shape[1], abs=10000 if page == -1 else 3000)


def test_dts_that_poses_as_samples(files, whole):
    samples = np.frombuffer(files["a.dts"].read_bytes(), ">i2").astype(np.int16).reshape(-1, 2)
    agrees(read_audio(write("a.wav", samples, 44100))[0].numpy(), whole["a.dts"])


def test_amr(ffmpeg):
    frames = (b"\x3c" + NOISE[31 * number :][:31] for number in range(100))
    path = saved("memo.amr", b"#!AMR\n", *frames)
    agrees(read_audio(path)[0].numpy(), decode([path])[0][0], decibels=30)
    assert AudioFile(path).seconds == 2


@pytest.mark.parametrize("samples", [1, 100, 3000, 22050])
@pytest.mark.parametrize("suffix", ["ogg", "mp3", "flac", "wav"])
def test_short_files_keep_their_length(suffix, samples):
    path = write(f"a.{suffix}", sweeps(1)[:samples], 44100)
    assert read_audio(path)[0].shape == (2, samples)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wav", {"endian": "BIG"}),
        ("a.wav", {"subtype": "G721_32"}),
        ("a.wav", {"subtype": "NMS_ADPCM_24"}),
        ("a.aiff", {"subtype": "PCM_24", "endian": "LITTLE"}),
    ],
)
def test_what_only_libsndfile_reads(name, options):
    path = write(name, **options)
    assert np.array_equal(read_audio(path)[0][0], soundfile.read(path, dtype="float32")[0])


def test_the_default_track_is_the_one_that_plays(ffmpeg):
    write("a.wav", sweeps(0.2), 44100)
    tracks = "-map 0 -map 0 -c:a flac -ac:0 1 -disposition:0 0 -disposition:1 default"
    media.ffmpeg("-i", "a.wav", *tracks.split(), "a.mkv")
    assert [AudioFile(Path("a.mkv"), number).channels for number in (None, 0, 1)] == [2, 1, 2]
    with pytest.raises(AudioError, match="no stream 2"):
        AudioFile(Path("a.mkv"), 2)


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.mp3\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.mp3\n#EXT-X-ENDLIST\n",
    ],
)
@pytest.mark.parametrize("name", ["list.m3u8", "list.mp3"])
def test_a_playlist_is_not_followed(name, text):
    write("other.mp3")
    with pytest.raises(AudioError, match="not audio"):
        read(name, text.encode())


@pytest.mark.parametrize("name", ["concat:a|b.wav", "-,,start,9,:%d?#.wav", "\udce9t\udce9.wav"])
def test_a_name_is_only_a_name(name):
    try:
        path = write("a.wav").rename(name)
    except (OSError, UnicodeError):
        pytest.skip("this file system has no such names")
    assert read_audio(path)[0].shape == (1, 8000)


def test_an_index_beyond_two_gibibytes_is_found(files, whole):
    data = files["a.m4a"].read_bytes()
    index = data.index(b"moov") - 4
    with saved("a.m4a", data[:index], (2**31 + 8).to_bytes(4), b"free").open("rb+") as file:
        file.seek(2**31, os.SEEK_END)  # A hole, which takes no disk.
        file.write(data[index:])
    assert AudioFile(Path("a.m4a")).frames == whole["a.m4a"].shape[1]


def test_a_wav_beyond_four_gibibytes_is_not_cut_at_its_wrapped_size():
    path = write("a.wav")
    size = path.stat().st_size
    saved(path, path.read_bytes(), 100 * b"\xff")
    os.truncate(path, size + 2**32)  # A hole, which takes no disk.
    assert next(AudioFile(path).blocks()).shape == (1, BLOCK)

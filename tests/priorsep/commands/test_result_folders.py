"""An input owns its folder: names, records, reruns and `--overwrite`."""

import itertools
import json
import os
import shutil
from pathlib import Path

import media
import numpy as np
import pytest
from helpers import ROOT, fails, run, snr, stems_of, tone, write

from priorsep.audio.reading import AudioFile, read_audio
from priorsep.commands.results.inputs import find_inputs
from priorsep.commands.results.naming import Folders
from priorsep.commands.results.record import recorded_input

MODEL = ["--model", ROOT / "tests/stored/format-1/posterior-tiny-elbo"]
RESULT = [".priorsep.json", "saw.wav", "square.wav"]


def separate(*words):
    run("separate", *MODEL, "-o", "out", *words)


def refused(*words):
    return fails("separate", *MODEL, "-o", "out", *words)


def song(path, hertz=440):
    return write(path, tone(hertz, 0.1))


def holds(folder, path):
    """Tell whether a folder's stems add up to this file."""
    return snr(sum(stem for stem, _ in stems_of(folder)), read_audio(Path(path))[0]) > 60


def plan_of(paths):
    return Folders(find_inputs(paths, Path("out"), tracks=True), Path("out")).plan


def snapshot(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


@pytest.mark.parametrize(
    "wanted",
    [
        {"A/01.wav": "A/01", "B/01.flac": "B/01", "B/02.wav": "02"},
        {"X/1/a.wav": "X/1/a", "X/2/a.wav": "X/2/a", "Y/1/a.wav": "Y/1/a"},
        {"r/one/mixture.wav": "one", "r/two/Mixture.flac": "two", "r/mix.wav": "mix"},
        {"r/one/mixture.wav": "r/one", "r/two/mixture.wav": "two", "one.wav": "one"},
        {"s.wav": "s-wav", "s.flac": "s-flac"},
        {"A/s.wav": "A/s-wav", "A/s.mp3": "A/s-mp3", "B/s.wav": "B/s"},
        {"A/Song.wav": "A/Song", "B/song.wav": "B/song"},
        {"A/\u00e9.wav": "A/\u00e9", "B/e\u0301.wav": "B/e\u0301"},
        {"t/Song.stem.mp4": "Song", "t/v1.2.wav": "v1.2", "t/...And.wav": "...And"},
    ],
)
def test_names_do_not_depend_on_the_order(wanted):
    for order in itertools.permutations(wanted):
        plan = plan_of([Path(name) for name in order])
        assert plan == {Path(name): Path("out", folder) for name, folder in wanted.items()}


def test_names_that_differ_only_in_case_get_folders_that_differ_in_more():
    paths = [Path(name) for name in ("s.wav", "S.wav", "s.WAV", "a/s.wav", "A/s.wav", "s-wav.wav")]
    plan = plan_of(paths)
    assert len({str(folder).casefold() for folder in plan.values()}) == len(paths)
    assert plan == plan_of(paths[::-1])


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_an_input_keeps_its_folder_when_the_batch_grows_and_shrinks(flags):
    song("albums/A/01.flac", 300)
    song("albums/B/01.flac", 500)
    separate("albums/B")
    for inputs in ("albums", "albums/A", Path("albums/B/../A/01.flac").absolute()):
        separate(inputs, *flags)
        assert sorted(os.listdir("out")) == ["01", "A"]
        assert holds("out/01", "albums/B/01.flac") and holds("out/A/01", "albums/A/01.flac")
    separate(song("albums/B/01.wav", 700), *flags)
    assert holds("out/01", "albums/B/01.flac") and holds("out/01-wav", "albums/B/01.wav")


def test_a_rerun_does_only_the_rest(monkeypatch, capsys):
    separate(song("in/a.wav"))
    before = snapshot()
    song("in/b.wav")
    read = []
    blocks = AudioFile.blocks
    monkeypatch.setattr(AudioFile, "blocks", lambda f: read.append(f.path.name) or blocks(f))
    separate("in")
    assert read == ["b.wav"] and before.items() < snapshot().items()
    assert "a (done before)" in capsys.readouterr().out


def test_a_moved_input_keeps_its_folder_and_a_copy_gets_another():
    separate(song("old/a.wav"))
    os.rename("old", "new")
    separate("new")
    assert os.listdir("out") == ["a"]
    shutil.copytree("new", "old")
    separate("old", "new")
    assert sorted(os.listdir("out")) == ["a", "new"]
    shutil.rmtree("old")
    separate(song("other/a.wav", 700), "--overwrite")
    assert holds("out/a", "new/a.wav") and holds("out/other/a", "other/a.wav")


def test_the_record_names_the_input_the_models_and_the_settings():
    separate(song("a.wav"), "--seed", 3, "--set", "chunk_seconds=2")
    record = json.loads(Path("out/a/.priorsep.json").read_text())
    assert recorded_input(Path("out/a")) == Path("a.wav").resolve() and record["format"] == 1
    assert record["models"][0]["name"] == str(MODEL[1]) and sorted(record["files"]) == RESULT[1:]
    assert record["settings"].items() >= {"seed": 3, "solver.chunk_seconds": 2}.items()


@pytest.mark.slow
def test_a_different_result_is_replaced_only_when_asked():
    separate(song("a.wav"))
    before = snapshot()
    for flags in ("--seed 1", "--raw", "--format flac", "--bit-depth 16", "--two-stems saw"):
        assert "other settings" in refused("a.wav", *flags.split())
    assert "other models" in fails("separate", "a.wav", "-o", "out")
    assert "earlier version" in refused(song("a.wav", 700))
    assert snapshot() == before
    separate("a.wav", "--overwrite")
    assert holds("out/a", "a.wav")


def test_a_missing_file_is_made_again_but_an_edited_one_is_not_replaced():
    separate(song("a.wav"))
    os.remove("out/a/saw.wav")
    separate("a.wav")
    assert holds("out/a", "a.wav")
    write("out/a/saw.wav")
    before = snapshot()
    for flags in ("", "--overwrite", "--overwrite --format flac"):
        assert "saw.wav was changed" in refused("a.wav", *flags.split())
    assert snapshot() == before


def test_overwrite_replaces_the_whole_result_and_nothing_else():
    separate(song("A.wav"), song("A/b.wav"), song("B/b.wav"), "--format", "aiff", "--report")
    assert Path("out/A/report-audio/saw.flac").exists()
    write("out/A/my edit.wav")
    nested = snapshot("out/A/b")
    separate("A.wav", "--two-stems", "saw", "--overwrite")
    wanted = [".priorsep.json", "b", "my edit.wav", "no_saw.wav", "saw.wav"]
    assert sorted(os.listdir("out/A")) == wanted and snapshot("out/A/b") == nested


@pytest.mark.slow
@pytest.mark.parametrize("record", [None, "", "[]", '{"format": 1}', '{"format": 99}'])
@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_file_that_no_record_lists_is_refused_by_name(record, flags):
    write("out/a/saw.wav")
    if record is not None:
        Path("out/a/.priorsep.json").write_text(record)
    before = snapshot()
    message = refused(song("a.wav"), *flags)
    assert "out/a/saw.wav" in message and "--overwrite" not in message and snapshot() == before


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_multitrack_in_the_inputs_folder_stays(flags):
    for name in ("drums", "bass", "vocals", "other", "saw", "no_saw"):
        write(f"out/a/{name}.flac")
    before = snapshot()
    separate(song("a.wav"), *flags)
    separate("a.wav", "--two-stems", "saw", "--overwrite")
    assert before.items() < snapshot().items()
    assert "out/a/saw.flac" in refused("a.wav", "--format", "flac", "--overwrite")
    assert before.items() < snapshot().items()


def test_a_file_where_the_report_keeps_its_audio_stays():
    write("out/a/report-audio/saw.flac")
    before = snapshot()
    assert "saw.flac is in the way" in refused(song("a.wav"), "--format", "aiff", "--report")
    assert snapshot() == before


def test_the_output_may_be_the_folder_of_the_inputs():
    song("out/a/a.wav")
    for _ in range(2):
        separate("out")
        assert os.listdir("out") == ["a"]
        assert sorted(os.listdir("out/a")) == sorted(["a.wav", *RESULT])


def test_a_result_folder_may_be_a_link():
    os.makedirs("elsewhere/a")
    os.mkdir("out")
    os.symlink("../elsewhere/a", "out/a")
    separate(song("a.wav"))
    assert os.path.islink("out/a") and os.listdir("elsewhere") == ["a"]
    assert holds("elsewhere/a", "a.wav")


def test_both_commands_share_an_inputs_folder():
    separate(song("a.wav"))
    run("transcribe", "a.wav", song("B/a.wav"), "-o", "out", "--steps", 1)
    separate("a.wav", "--overwrite")
    assert Path("out/a/notes.mid").exists() and Path("out/B/a/notes.mid").exists()
    assert Path("out/a/saw.wav").exists()


def test_no_file_is_dropped_for_its_name(capsys):
    done = ["...And Justice", ".38 Special", "...Baby/One"]
    for name in [*done, ".intro", ".drafts/take", "._resource", "__MACOSX/._x"]:
        song(f"in/{name}.flac")
    Path("in/.DS_Store").touch()
    separate("in")
    assert sorted(os.listdir("out")) == ["...And Justice", ".38 Special", "One"]
    note = "in: passed over 2 hidden or unreadable files or folders (.drafts, .intro.flac)\n"
    assert capsys.readouterr().err == note


@pytest.mark.parametrize("tracks", [["A - One"], ["A - One", "B - Two"]])
def test_musdb18_hq_gives_a_folder_for_each_track(tracks, capsys):
    for number, track in enumerate(tracks):
        for place, name in enumerate(["mixture", "drums", "bass", "other", "vocals"]):
            song(f"root/test/{track}/{name}.wav", 300 + 100 * number + 500 * place)
    separate("root/test")
    assert sorted(os.listdir("out")) == tracks
    assert all(holds(f"out/{track}", f"root/test/{track}/mixture.wav") for track in tracks)
    assert f"passed over {4 * len(tracks)} reference stems" in capsys.readouterr().err
    before = snapshot("root")
    separate("root/test", "-o", "root/test", "--overwrite")
    assert before.items() < snapshot("root").items()


def test_a_stem_file_gives_the_stems_of_its_first_stream(ffmpeg):
    os.mkdir("test")
    inputs = ["-i", write("mixture.wav", tone(300)), "-i", write("drums.wav", tone(900))]
    streams = "-map 0 -map 1 -disposition:0 0 -disposition:1 default"
    media.ffmpeg(*inputs, *streams.split(), "test/A - One.stem.mp4")
    separate("test")
    total = sum(stem for stem, _ in stems_of("out/A - One"))[0]
    assert np.corrcoef(total[:8000], tone(300))[0, 1] > 0.99

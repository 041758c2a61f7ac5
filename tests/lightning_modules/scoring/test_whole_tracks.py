"""Whole stereo tracks, scored as SiSEC scored MUSDB18."""

import json
import shutil
from pathlib import Path

import miniatures
import numpy as np
import pytest
import soundfile
import torch
from helpers import csv_rows, fails, run, widened, write
from scipy import stats

from datamodules.caching.audio import Recording
from priorsep import Separator
from priorsep.metrics.judging import ItemResult
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.storage import export_model

RECIPE = ["--config", "separate/musdb18", "--trainer.default_root_dir", "out"]


def small_model(sources):
    model = NmfDictionary(sources, 4000, NmfSettings(templates=1, window=64))
    model.templates.uniform_(0.1, 1)
    export_model(model, "model.safetensors")
    return ["--model.models", "[model.safetensors]"]


def scores_in(path):
    scores = json.loads(Path(path).read_text())
    parts = [scores, *scores["baselines"].values()]
    return scores, [
        {k: v for k, v in r.items() if k != "method"} for p in parts for r in p["items"]
    ]


@pytest.mark.slow
def test_the_figures_are_eval_mus_tracks_on_a_real_clip(samples, ffmpeg):
    """The training clip is the one whose stated length is not a whole number of AAC frames."""
    import musdb
    import museval

    shutil.copytree(samples / "musdb18/MUSDB18-7/train", "musdb/test")
    (track,) = musdb.DB("musdb", subsets="test").tracks
    model = small_model(["vocals", "accompaniment"])
    scoring = ["--model.scoring.baselines", "[]", "--model.scoring.save_audio", "true"]
    run("test", *RECIPE, *model, *scoring, "--data.root", "musdb")
    run("evaluate", "musdb/test", "out/test/separated", "--no-baselines", "--museval-dir", "again")
    mixture = soundfile.read(f"out/test/reference/{track.name}/mixture.wav")[0]
    np.testing.assert_allclose(mixture, track.audio, atol=1e-7)
    files = Path("out/test/separated", track.name).iterdir()
    wanted = museval.eval_mus_track(track, {path.stem: soundfile.read(path)[0] for path in files})
    columns = ["target", "metric", "time"]
    for folder in ("out/test/museval", "again"):
        store = museval.EvalStore()
        store.add_eval_dir(folder)
        assert set(store.df.track) == {track.name}
        found, truth = (df.sort_values(columns).score.astype(float) for df in (store.df, wanted.df))
        np.testing.assert_allclose(found, truth, atol=0.01)
    assert "test split, stereo, 44100 Hz" in Path("out/test/summary.md").read_text()


def test_sisec_takes_the_vocals_from_the_pair():
    def result(score, *sources):
        rows = [{"method": "m", "source": s, "sdr": score, "museval_sir": score} for s in sources]
        return ItemResult("a", rows, {"targets": [{"name": s, "frames": score} for s in sources]})

    found = result(4, "vocals", "bass")
    found.add_pair(result(2, "vocals", "accompaniment"), as_sisec=True)
    assert [(row["sdr"], row["museval_sir"]) for row in found.rows] == [(4, 2), (4, 4), (2, 2)]
    frames = {target["name"]: target["frames"] for target in found.museval["targets"]}
    assert frames == {"vocals": 2, "bass": 4, "accompaniment": 2}


@pytest.mark.slow
def test_a_long_track_is_read_in_blocks_and_scores_as_evaluate_does(monkeypatch):
    monkeypatch.setattr("datamodules.batches.examples.LONG_ITEM", 1000)
    reads = []
    read = Recording.read
    monkeypatch.setattr(Recording, "read", lambda *a: reads.append(a[2]) or read(*a))
    stems = 0.1 * np.random.default_rng(0).standard_normal((2, 150_000, 2)).astype("f")
    stems[0, :, 1] = 0
    for name, audio in zip("ab", stems, strict=True):
        write(f"stems/song/{name}.wav", audio, 4000, subtype="FLOAT")
    data = [
        "--data",
        "datamodules.FolderData",
        "--data.test_root",
        "stems",
        "--data.layout",
        "stems",
    ]
    data += ["--data.sample_rate", 4000, "--data.channels", 2]
    scoring = [
        "--model.scoring.museval_window",
        "null",
        "--model.scoring.baselines",
        "[mixture,irm]",
    ]
    run("test", *RECIPE, *small_model(["a", "b"]), *data, *scoring)
    assert max(reads) <= 2**16
    separated = Separator.load("model.safetensors")(torch.from_numpy(stems.sum(0).T), 4000)
    for name, audio in separated.items():
        write(f"guess/song/{name}.wav", audio.T, 4000, subtype="FLOAT")
    run("evaluate", "stems", "guess", "--json", "scores.json")
    tested, rows = scores_in("out/test/scores.json")
    evaluated, wanted = scores_in("scores.json")
    assert rows == [pytest.approx(row, abs=1e-3) for row in wanted] and len(rows) == 6
    assert tested["identity"]["data"]["items"] == evaluated["identity"]["data"]["items"]


@pytest.mark.slow
def test_test_evaluate_and_compare_give_one_interval_over_tracks():
    rng = np.random.default_rng(0)
    for track in range(3):
        for name, level in zip("ab", (0.1, 0.03 * 2**track), strict=True):
            write(f"stems/take-00{track}/{name}.wav", level * rng.standard_normal(4000), 4000)
    data = ["--data", "datamodules.FolderData", "--data.test_root", "stems"]
    data += ["--data.layout", "stems", "--data.sample_rate", 4000, "--data.test_length", 1000]
    scoring = "{museval_window: null, baselines: [], save_audio: true, report_items: 0}"
    run("test", *RECIPE, *small_model(["a", "b"]), *data, "--model.scoring", scoring)
    run("evaluate", "out/test/reference", "out/test/separated", "--json", "scores.json")
    tested, rows = scores_in("out/test/scores.json")
    gains = np.reshape([row["si_sdri"] for row in rows], (3, 8)).mean(1)
    interval = pytest.approx(widened(stats.ttest_1samp(gains, 0)), abs=1e-3)
    assert tested["overall"]["si_sdri"]["mean_ci95"] == interval
    assert scores_in("scores.json")[0]["overall"]["si_sdri"]["mean_ci95"] == interval
    for result in ("out/test", "scores.json"):
        run("compare", result, "--csv", "table.csv")
        assert [float(csv_rows("table.csv")[0][end]) for end in ("low", "high")] == interval


@pytest.mark.slow
def test_stereo_is_refused_where_it_would_not_apply(runs, ffmpeg):
    stereo = ["--data.channels", 2]
    fresh = ["--trainer.default_root_dir", "fresh"]
    assert "training is mono" in fails("fit", "--config", "flow/tiny", *RECIPE[2:], *stereo)
    assert "training is mono" in fails("fit", "--config", "posterior/tiny-elbo", *stereo, *fresh)
    own = ["--config", "flow/tiny", "--ckpt_path", "last"]
    assert "that of a separation is mono" in fails("test", *own, *stereo)


@pytest.mark.slow
def test_a_damaged_stem_file_is_no_reference(ffmpeg):
    root = miniatures.musdb("musdb", packed=True)
    (path,) = root.glob("test/*")
    for name in miniatures.MUSDB_HERTZ:
        write(f"guess/C. D - E/{name}.wav", np.ones((44100, 2)) / 2, 44100)
    run("evaluate", root / "test", "guess", "--no-baselines")
    data = bytearray(path.read_bytes())
    data[len(data) // 3 : len(data) // 2] = bytes(len(data) // 2 - len(data) // 3)
    path.write_bytes(data)
    assert "damaged" in fails("evaluate", root / "test", "guess", "--no-baselines")

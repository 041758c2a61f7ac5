"""What the names in a folder mean, and that nothing in it goes unused in silence."""

import json
from pathlib import Path

import numpy as np
import pytest
from corpus_checks import inspect, noise, reasons
from helpers import run, snr, write

from datamodules import FolderData

VOCALS, BASS, OTHER, HUM = (noise(seed) for seed in range(4))


def song(folder, **stems):
    for name, audio in stems.items():
        write(f"{folder}/{name}.wav", audio, subtype="FLOAT")


def items(**settings):
    data = FolderData(test_root="stems", sample_rate=8000, **settings)
    return data.sources, {batch["id"][0]: batch for batch in data.test_dataloader()}


@pytest.mark.parametrize("name", ["accompaniment", "Instrumental", "no vocals", "bass+other"])
@pytest.mark.parametrize("mixture", ["Mixture", "mix", "linear_mixture"])
def test_sums_and_mixtures_are_no_sources(name, mixture):
    whole = {name: BASS + OTHER, mixture: VOCALS + BASS + OTHER}
    song("stems/a", vocals=VOCALS, bass=BASS, other=OTHER, **whole)
    sources, found = items()
    assert sources == ["bass", "other", "vocals"] and found["a"]["given_mixture"]
    summary = inspect("folder", "stems")
    assert summary["splits"]["test"]["sources"] == sources
    assert "a sum of other stems" in reasons(summary)[f"{name}.wav"]


def test_a_sum_under_an_unknown_name_is_told_by_its_sound():
    stems = {"vocals": VOCALS, "bass": BASS, "other": OTHER, "double": 0.7 * VOCALS + 0.3 * HUM}
    song("stems/a", backing=BASS + 0.5 * OTHER, master=VOCALS + BASS + OTHER, **stems)
    assert items()[0] == sorted(stems)
    assert reasons(inspect("folder", "stems")).keys() == {"backing.wav", "master.wav"}


def test_an_accompaniment_without_the_other_stems_in_it_is_a_source():
    song("stems/a", vocals=VOCALS, bass=BASS, accompaniment=OTHER)
    assert items()[0] == ["accompaniment", "bass", "vocals"]


def test_the_accompaniment_is_found_under_any_name_or_summed():
    song("stems/a", Vocals=VOCALS, instrumental=BASS + OTHER)
    song("stems/album/b", vocals=VOCALS, no_vocals=BASS + OTHER)
    song("stems/c", VOCALS=VOCALS, bass=BASS, other=OTHER)
    _, found = items(sources=["vocals", "accompaniment"])
    assert list(found) == ["a", "album/b", "c"]
    for batch in found.values():
        assert snr(batch["sources"][0], [VOCALS, BASS + OTHER]) > 100


def test_a_folder_of_sums_among_solos_is_no_default_source():
    for number, name in enumerate(["Vocals", "bass", "accompaniment", "mix"]):
        write(f"solos/{name}/{number}.wav", noise(number))
    assert FolderData(root="solos").sources == ["Vocals", "bass"]
    assert FolderData(root="solos", source="vocals").training_sources == ["vocals"]
    assert reasons(inspect("folder", "solos")).keys() == {"accompaniment", "mix"}


@pytest.mark.parametrize("channels", [1, 2])
def test_each_item_keeps_its_own_mixture_and_what_is_unused_is_named(channels, caplog):
    song("stems/noisy", vocals=VOCALS, bass=BASS, noise=HUM, mixture=VOCALS + BASS + HUM)
    song("stems/plain", vocals=VOCALS, bass=BASS)
    song("stems/typo", vocals=VOCALS, bas=BASS)
    song("stems/plain/old", bass=BASS)
    settings = {"sources": ["vocals", "bass"], "channels": channels}
    _, found = items(**settings)
    assert [batch["given_mixture"] for batch in found.values()] == [True, False]
    for name, mixture in {"noisy": VOCALS + BASS + HUM, "plain": VOCALS + BASS}.items():
        assert np.allclose(found[name]["mixture"][0], mixture, atol=1e-6)
    for name in (Path("noisy/noise.wav"), "typo (it has only", Path("old/bass.wav")):
        assert str(name) in caplog.text
    assert np.allclose(
        items(submix=True, **settings)[1]["noisy"]["mixture"][0], VOCALS + BASS, 0, 1e-6
    )


def test_split_folders_are_obeyed_and_a_folder_beside_them_is_named():
    for number, folder in enumerate(["Train/a", "Train/b", "dev/c", "TEST/d", "e"]):
        song(f"stems/{folder}", vocals=noise(number), bass=noise(10 + number))
    summary = inspect("folder", "stems")
    assert [split["items"] for split in summary["splits"].values()] == [2, 1, 1]
    assert "beside the split folders" in reasons(summary)["e"]


@pytest.mark.slow
def test_test_and_evaluate_score_the_same_mixtures_and_say_which(capsys):
    song("stems/a", Speech=VOCALS, piano=BASS, mix=VOCALS + BASS + HUM)
    song("stems/b", speech=VOCALS, piano=OTHER)
    flags = ["--data.test_root", "stems", "--model.scoring.baselines", "[mixture]"]
    flags += ["--model.scoring.report_items", 0, "--data.sample_rate", 8000]
    run("test", "--config", "separate/speech-piano", *flags, "--trainer.default_root_dir", "run")
    run("evaluate", "stems", "stems", "--json", "scores.json")
    for path in ("run/test/scores.json", "scores.json"):
        scores = json.loads(Path(path).read_text())
        assert scores["mixtures"] == {"a": "given", "b": "summed"}
        rows = scores["baselines"]["mixture"]["items"]
        assert [row["si_sdr"] for row in rows] == pytest.approx([-3, -3, 0, 0], abs=0.5)
    note = "given by the data set, but summed from the references for b"
    assert capsys.readouterr().out.count(note) == 2
    run("compare", "run", "scores.json")
    assert "given and summed mixtures" in capsys.readouterr().out

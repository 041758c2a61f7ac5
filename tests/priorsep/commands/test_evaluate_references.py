"""Each reference is scored as it is, against its own item's estimates."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import fails, run, snr, tone, write

LOW = tone(300, 0.5)
HIGH = tone(2000, 0.5)
NOISE = tone(1000, 0.5)


def save(folder, stems):
    for name, audio in stems.items():
        audio, rate = audio if isinstance(audio, tuple) else (audio, 8000)
        write(Path(folder, f"{name}.wav"), audio, rate, subtype="FLOAT")


def evaluate(truth="truth", guess="guess", *flags):
    run("evaluate", truth, guess, "--json", "scores.json", *flags)
    return json.loads(Path("scores.json").read_text())


def stereo(left, right):
    return np.stack([left, right], 1)


TREBLE = tone(9000, 0.5, 32000)
CASES = {
    "swapped channels": (stereo(HIGH, NOISE), stereo(NOISE, HIGH), -3.01),
    "lost treble": (
        (tone(2000, 0.5, 32000) + TREBLE, 32000),
        (tone(2000, 0.5, 32000), 32000),
        3.01,
    ),
    "lost end": (tone(2000, 0.6), np.pad(HIGH, (0, 800)), 7.78),
    "lost half": (tone(2000, 1), np.pad(HIGH, (0, 4000)), 3.01),
}


@pytest.mark.parametrize("other", ["a", "z"])
@pytest.mark.parametrize("case", CASES)
def test_no_reference_takes_anothers_format(case, other):
    reference, estimate, sdr = CASES[case]
    save("truth/song", {"m": reference, other: LOW})
    save("guess/song", {"m": estimate, other: LOW + 0.1 * NOISE})
    scores = evaluate("truth", "guess", "--html", "page.html")
    found = {row["source"]: row["sdr"] for row in scores["items"]}
    assert found == pytest.approx({"m": sdr, other: 20}, abs=0.01)


@pytest.mark.parametrize("mixture", [{}, {"mixture": np.pad(LOW, (0, 4000)) + tone(2000, 1)}])
def test_a_short_reference_ends_in_silence(mixture):
    """The estimate's error goes on for twice as long as the reference."""
    save("truth/song", {"short": LOW, "long": tone(2000, 1)} | mixture)
    estimate = np.pad(LOW, (0, 4000)) + 0.1 * tone(1000, 1)
    save("guess/song", {"short": estimate, "long": tone(2000, 1)})
    assert evaluate()["summary"]["short"]["sdr"]["mean"] == pytest.approx(16.99, abs=0.01)
    save("guess/song", {"short": estimate[:4000]})
    assert evaluate()["summary"]["short"]["sdr"]["mean"] == pytest.approx(20, abs=0.01)
    save("guess/song", {"short": tone(300, 1.5)})
    assert "short.wav 1.50 s" in fails("evaluate", "truth", "guess")


def test_any_two_rates_stay_in_step():
    save("truth/song", {"low": (tone(300, 20, 16000), 16000)})
    for rate in (47_952, 48_009):
        save("guess/song", {"low": (tone(300, 20, rate), rate)})
        assert evaluate("truth", "guess", "--no-baselines")["overall"]["sdr"]["mean"] > 50


def figures(scores, items, sources):
    """Return every number of a result, under the names that `items` and `sources` map to."""
    found = {}
    for method, part in {"": scores, **scores["baselines"]}.items():
        for row in part["items"]:
            for measure in scores["definitions"]:
                found[method, items[row["item"]], sources[row["source"]], measure] = row[measure]
        summaries = {sources[s]: summary for s, summary in part["summary"].items()}
        for source, summary in (summaries | {"all": part["overall"]}).items():
            for measure in scores["definitions"]:
                low, high = summary[measure]["mean_ci95"]
                found[method, source, measure, "mean"] = summary[measure]["mean"]
                found[method, source, measure, "low"] = low
                found[method, source, measure, "high"] = high
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_renaming_sources_and_items_changes_no_figure(seed):
    rng = np.random.default_rng(seed)
    signals = {}
    for index in np.ndindex(4, 3):
        rate = int(rng.choice([8000, 12000, 16000]))
        shape = round(rate * rng.uniform(0.3, 0.4)), rng.integers(1, 3)
        reference = rng.uniform(0.01, 0.2) * rng.standard_normal(shape)
        signals[index] = (reference, rate), (reference + 0.03 * rng.standard_normal(shape), rate)
    names = ["a", "a 2", "B", "zither", "...and", "é", "10", "9", "x.y", "bass"]
    results = []
    for root in ("first", "second"):
        items = rng.permutation(names)[:4].tolist()
        sources = rng.permutation(names)[:3].tolist()
        for (item, source), (reference, estimate) in signals.items():
            save(Path(root, "truth", items[item]), {sources[source]: reference})
            save(Path(root, "guess", items[item]), {sources[source]: estimate})
        numbers = [{name: i for i, name in enumerate(group)} for group in (items, sources)]
        results.append(figures(evaluate(f"{root}/truth", f"{root}/guess"), *numbers))
    assert results[0] == pytest.approx(results[1], abs=1e-4)
    row = results[0]["", 0, 0, "sdr"]
    assert row == pytest.approx(snr(signals[0, 0][1][0], signals[0, 0][0][0]), abs=1e-3)


@pytest.mark.parametrize(
    ("references", "given", "estimates"),
    [
        (["song1"], "song1", "song2"),
        (["song1"], "song1", "htdemucs/song2"),
        (["song1"], "song1", "song2/mixture"),
        (["song1"], "song1", "song10"),
        (["song1", "song2"], "", "song2/song1"),
        (["A/01"], "", "B/01"),
        (["A/01", "B/01"], "A", "B/01"),
        (["A/01", "B/01"], "A/01", "B/01"),
        (["test/song"], "", "train/song"),
        (["test/song"], "test", "train/song"),
    ],
)
def test_another_items_estimates_are_not_taken(references, given, estimates):
    for name in references:
        save(Path("truth", name), {"low": LOW, "high": HIGH})
    save(Path("guess", estimates), {"low": LOW, "high": HIGH})
    message = fails("evaluate", Path("truth", given), "guess", "--json", "scores.json")
    assert "no such folder" in message or "no estimate" in message
    if Path("scores.json").exists():
        assert {row["item"] for row in json.loads(Path("scores.json").read_text())["items"]} == {
            "song2"
        }


def test_a_lone_mixture_folder_serves_a_lone_item():
    save("truth/song", {"low": LOW, "high": HIGH})
    save("guess/mixture", {"low": LOW, "high": HIGH})
    assert len(evaluate("truth/song")["items"]) == 2


def test_a_record_says_whose_stems_a_folder_holds(tiny_runs, capsys):
    for name, hertz in {"one": 300, "two": 500}.items():
        stems = {"saw": tone(hertz, 0.5), "square": HIGH}
        save(f"truth/{name}", stems | {"mixture": sum(stems.values())})
        model = tiny_runs / "posterior-tiny"
        run("separate", f"truth/{name}/mixture.wav", "--model", model, "-o", "guess", "--seed", 5)
    scores = evaluate()
    assert {row["item"] for row in scores["items"]} == {"one", "two"}
    identity = scores["identity"]
    assert (identity["solver"]["name"], identity["seed"]) == ("encoder", 5)
    stem = next(Path("guess").rglob("saw.wav"))
    audio, rate = soundfile.read(stem)
    write(stem, 0.5 * audio, rate, subtype="FLOAT")
    identity = evaluate()["identity"]
    assert (identity["models"], identity["solver"]) == ([], None)
    assert f"name no model: {stem}" in capsys.readouterr().err
    shutil.rmtree("guess/two")
    assert "no such folder" in fails("evaluate", "truth/two", "guess")
    Path("guess/mixture").rename("guess/two")
    assert "separated from the mixture of one" in fails("evaluate", "truth", "guess")


def test_no_file_is_dropped_in_silence(capsys):
    save("truth/song", {"low": LOW, "high": HIGH, "mixture": LOW + HIGH, "mix": NOISE})
    save("guess/song", {"low": stereo(LOW, NOISE), "high": HIGH, "piano": NOISE, ".hidden": LOW})
    save("guess/encore", {"low": LOW})
    scores = evaluate()
    unscored = ["guess/encore/low.wav", "guess/song/piano.wav", "truth/song/mix.wav"]
    assert scores["unscored"] == unscored and scores["reduced"] == ["guess/song/low.wav"]
    warnings = capsys.readouterr().err
    assert all(name in warnings for name in [*unscored, "guess/song/low.wav", ".hidden.wav"])
    write("truth/song/Low.flac")
    assert "are the same source" in fails("evaluate", "truth", "guess")


def test_baselines_can_be_switched_off():
    for folder in ("truth", "guess"):
        save(folder, {"low": LOW, "high": HIGH})
    assert len(evaluate()["baselines"]) == 2
    assert evaluate("truth", "guess", "--no-baselines")["baselines"] == {}
    assert "--html FILE" in fails("evaluate", "truth", "guess", "--html-items", 3)

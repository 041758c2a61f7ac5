import base64
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import csv_rows, fails, run, tone, write

from priorsep.commands.evaluation.scoring import score_files
from priorsep.metrics.separation import FLOOR

LOW = tone(300, 2)
HIGH = tone(2000, 2)
NOISE = tone(1000, 2)


def item(name, estimates, references=None):
    for folder, stems in (
        ("truth", references or {"low": LOW, "high": HIGH}),
        ("guess", estimates),
    ):
        for source, audio in stems.items():
            write(Path(folder, name, f"{source}.wav"), audio, subtype="FLOAT")


def evaluate(*flags):
    run("evaluate", "truth", "guess", "--json", "scores.json", *flags)
    return json.loads(Path("scores.json").read_text())


def test_evaluate_another_tools_folder(capsys):
    item("a", {"low": LOW + 0.1 * NOISE, "high": HIGH + 0.01 * NOISE, "extra": NOISE})
    item("b", {"Low": LOW + NOISE}, {"low": LOW, "high": HIGH, "mixture": LOW + HIGH + NOISE})
    write("guess/b/high.flac", np.stack([tone(2000, 2.05, 16000)] * 2, 1), 16000)
    scores = evaluate()
    rows = {(row["item"], row["source"]): row for row in scores["items"]}
    assert len(rows) == 4 and rows["b", "high"]["si_sdr"] > 40
    assert rows["b", "low"]["si_sdri"] == pytest.approx(3.01, abs=0.01)
    assert scores["summary"]["low"]["si_sdr"]["mean"] == pytest.approx(10, abs=0.01)
    assert "Le Roux" in (printed := capsys.readouterr().out) and "95% interval" in printed


@pytest.mark.slow
def test_silence_is_counted_and_never_crashes(ffmpeg):
    item("mute", {"low": 0 * LOW, "high": HIGH + 0.1 * NOISE})
    item("rest", {"low": LOW + NOISE, "high": HIGH}, {"low": LOW, "high": 0 * HIGH})
    item("void", {"low": LOW, "high": HIGH}, {"low": 0 * LOW, "high": 0 * HIGH})
    scores = evaluate("--museval-dir", "museval", "--html", "page.html")
    low = scores["summary"]["low"]
    high = scores["summary"]["high"]
    assert low["silent_estimates"] == 1 and low["si_sdr"]["mean"] == pytest.approx(
        FLOOR / 2, abs=0.01
    )
    assert low["museval_sdr"]["mean"] == pytest.approx(FLOOR / 2, abs=0.01)
    assert high["silent_references"] == 2 and high["museval_sdr"]["median"] == pytest.approx(
        20, abs=0.01
    )
    frames = json.loads(Path("museval/mute.json").read_text())["targets"][0]["frames"]
    assert [frame["time"] for frame in frames] == [0, 1]  # One second at the file's own rate.


def test_items_that_cannot_be_scored_are_named_and_the_rest_scored():
    item("good", {"low": LOW, "high": HIGH})
    item("missing", {"low": LOW})
    item("short", {"low": LOW[:4000], "high": HIGH})
    message = fails("evaluate", "truth", "guess", "--json", "scores.json")
    assert "no estimate of high" in message and "lasts 0.50 s" in message
    assert "2 of 3 items are missing from these scores: missing, short" in message
    assert {row["item"] for row in json.loads(Path("scores.json").read_text())["items"]} == {"good"}


@pytest.mark.parametrize(("lag", "words"), [(240, "30 ms late"), (-2, "0.25 ms early"), (0, None)])
def test_a_shifted_estimate_keeps_its_score_and_gets_a_warning(lag, words, capsys):
    one, other, noise = 0.1 * np.random.default_rng(0).standard_normal((3, 70_000))
    late = np.roll(one, lag) + 0.1 * noise
    item("a", {"one": late, "other": -other + noise}, {"one": one, "other": other})
    scores = evaluate("--no-baselines")
    share = np.corrcoef(one, late)[0, 1] ** 2
    assert scores["summary"]["one"]["si_sdr"]["mean"] == decibels(share / (1 - share))
    assert scores["lags"] == ({"a": {"one": lag / 8000}} if lag else {})
    warnings = capsys.readouterr().err
    assert f"a/one is {words}" in warnings if lag else "aligned" not in warnings


def test_each_measure_gives_its_own_count(capsys):
    item("both", {"low": LOW + 0.1 * NOISE, "high": HIGH})
    item("solo", {"low": LOW + 0.1 * NOISE, "high": HIGH}, {"low": LOW, "high": 0 * HIGH})
    low = evaluate("--html", "page.html")["summary"]["low"]
    assert (low["si_sdr"]["count"], low["si_sdri"]["count"]) == (2, 1)
    assert re.search(r"low +\| 2 +\| 20.00 .*\| 20.00 \(n = 1\)", capsys.readouterr().out)


def test_a_folder_of_draws_gives_one_draw_their_mean_and_their_spread():
    """Draws 1 and 10 are off by 0.3 and −0.1 of a tone, so their mean is off by 0.1."""
    for name in ("a", "b", "c"):
        item(name, {})
        for number, error in ((1, 0.3), (10, -0.1)):
            for source, audio in {"low": LOW, "high": HIGH}.items():
                path = f"guess/{name}/sample-{number}/{source}.wav"
                write(path, audio + error * NOISE, subtype="FLOAT")
    scores = evaluate("--html", "page.html")
    assert scores["method"] == "estimates, one draw" and not scores["unscored"]
    assert scores["overall"]["sdr"]["mean"] == decibels(1 / 0.09)
    assert scores["overall"]["spread_ratio"]["mean"] == decibels(1.5 * 0.08 / 0.01)
    mean = scores["baselines"]["estimates, mean of 2 draws"]
    assert mean["overall"]["sdr"]["mean"] == decibels(100)
    Path("guess/a/sample-10/low.wav").unlink()
    Path("guess/c/sample-10").rename("elsewhere")
    message = fails("evaluate", "truth", "guess")
    assert "sample-10 has low" in message and "guess/c and guess/b hold 1 and 2 draws" in message


def test_items_may_be_named_like_draws():
    for name in ("sample-1", "sample-2"):
        item(name, {"low": LOW, "high": HIGH})
    assert evaluate()["overall"]["sdr"]["count"] == 2


def test_only_an_unchanged_earlier_output_is_replaced():
    item("a", {"low": LOW, "high": HIGH})
    Path("scores.csv").touch()
    Path("link.html").symlink_to("elsewhere.html")
    for _ in range(2):
        evaluate("--csv", "scores.csv", "--html", "link.html")
    assert Path("link.html").is_symlink() and Path("elsewhere.html").stat().st_size
    with Path("scores.csv").open("a") as file:
        file.write("my remark")
    Path("frames/test").mkdir(parents=True)
    Path("frames/test/a.json").write_text("{}")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for flags, cause in [
        (["--csv", "scores.csv"], "scores.csv was changed"),
        (["--json", "truth/a/low.wav"], "low.wav is in the way"),
        (["--html", "guess"], "guess is not a file"),
        (["--json", "scores.csv/x.json"], "scores.csv is not a folder"),
        (["--json", "new", "--csv", "guess/../new"], "named for two outputs"),
        *[(["--museval-dir", "frames"], "a.json is in the way")] * bool(shutil.which("ffmpeg")),
    ]:
        assert cause in fails("evaluate", "truth", "guess", *flags)
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_names_stay_text_and_the_page_is_self_contained():
    name = '=1+1<img src=x onerror="a">&'
    item(name, {"low": LOW + 0.1 * NOISE, "high": HIGH})
    evaluate("--html", "page.html", "--csv", "scores.csv")
    assert csv_rows(Path("scores.csv"))[0]["item"] == "'" + name
    page = Path("page.html").read_text()
    assert "<img src=x" not in page and "=1+1&lt;img" in page
    sources = re.findall(r' src="([^"]*)"', page)
    assert len(sources) == 10 and all(source.startswith("data:") for source in sources)
    audio, rate = soundfile.read(io.BytesIO(base64.b64decode(sources[1].split(",")[1])))
    assert rate == 8000 and np.corrcoef(audio, LOW + HIGH)[0, 1] > 0.9999


BAND = {"vocals": LOW, "drums": HIGH, "bass": tone(100, 2), "other": tone(700, 2)}
GUESSED = {name: audio + 0.1 * NOISE for name, audio in BAND.items()}


def without(stems, source):
    return sum(audio for name, audio in stems.items() if name != source)


def gains(scores):
    return {source: summary["si_sdri"]["mean"] for source, summary in scores["summary"].items()}


def decibels(ratio):
    return pytest.approx(10 * np.log10(ratio), abs=0.01)


@pytest.mark.parametrize("is_estimated", [True, False])
@pytest.mark.parametrize(
    ("name", "source"),
    [("accompaniment", "vocals"), ("Instrumental", "vocals"), ("no_drums", "drums")],
)
def test_a_sum_is_a_pair_of_its_own_and_changes_no_other_score(name, source, is_estimated):
    rest = {name: without(GUESSED, source)} if is_estimated else {}
    sums = {name: without(BAND, source), "linear_mixture": sum(BAND.values())}
    item("a", GUESSED | rest, BAND | sums)
    scores = evaluate()
    assert gains(scores) == dict.fromkeys(BAND, decibels(100 * 3)) | {name: decibels(3 / 0.09 / 3)}
    assert scores["overall"]["si_sdri"]["mean"] == decibels(100 * 3)
    consistency = {row["mix_consistency"] for row in scores["items"]}
    assert all(value == decibels(4 / 0.16) for value in consistency)


@pytest.mark.parametrize(
    ("references", "name", "scored_as"),
    [
        (BAND, "no_vocals", "no_vocals"),
        (BAND, "accompaniment", "accompaniment"),
        (BAND | {"accompaniment": without(BAND, "vocals")}, "no_vocals", "accompaniment"),
        ({"vocals": LOW, "accompaniment": without(BAND, "vocals")}, "no_vocals", "accompaniment"),
    ],
)
def test_two_stems_are_scored_against_any_references(references, name, scored_as):
    item("a", {"vocals": GUESSED["vocals"], name: without(GUESSED, "vocals")}, references)
    scores = evaluate()
    assert gains(scores) == {"vocals": decibels(300), scored_as: decibels(1 / 0.09)}
    assert scores["overall"]["si_sdri"]["mean"] == decibels((300 / 0.09) ** 0.5)


def test_four_stems_are_scored_against_two_references():
    item("a", GUESSED, {"vocals": LOW, "accompaniment": without(BAND, "vocals")})
    assert gains(evaluate()) == {"vocals": decibels(300), "accompaniment": decibels(1 / 0.09)}


def test_an_accompaniment_that_holds_no_other_source_is_a_source():
    names = dict(zip(BAND, ["vocals", "drums", "bass", "accompaniment"], strict=True))
    item("a", *({names[name]: x for name, x in stems.items()} for stems in (GUESSED, BAND)))
    assert gains(evaluate()) == dict.fromkeys(names.values(), decibels(300))


@pytest.mark.parametrize("present", [["vocals"], ["vocals", "drums", "accompaniment"]])
def test_a_sum_does_not_hide_a_missing_estimate(present):
    item("a", dict.fromkeys(present, LOW), BAND | {"accompaniment": without(BAND, "vocals")})
    assert "no estimate of" in fails("evaluate", "truth", "guess")


@pytest.mark.slow
def test_a_sum_gets_musevals_scores_of_a_pair(ffmpeg):
    item("a", GUESSED, BAND | {"accompaniment": without(BAND, "vocals")})
    summary = evaluate("--museval-dir", "museval", "--no-baselines")["summary"]
    assert summary["accompaniment"]["museval_sdr"]["median"] == decibels(3 / 0.09)
    targets = json.loads(Path("museval/a.json").read_text())["targets"]
    assert sorted(target["name"] for target in targets) == sorted([*BAND, "accompaniment"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "guess"),
    [
        ("{}", "htdemucs/{}"),
        ("test/{}", "htdemucs/{}.stem"),
        ("test/{}", "{}"),
        ("{}", "test/{}"),
        ("{}", "{}/htdemucs/mixture"),
    ],
)
def test_a_tools_own_layout(truth, guess):
    for name, error in (("A song", 0.1), ("A song 2", 0.01)):
        for source, audio in {"low": LOW, "high": HIGH}.items():
            write(Path("truth", truth.format(name), f"{source}.wav"), audio, subtype="FLOAT")
            path = Path("guess", guess.format(name), f"{source}.wav")
            write(path, audio + error * NOISE, subtype="FLOAT")
    scores = [row["si_sdr"] for row in evaluate()["items"]]
    assert scores == pytest.approx([20, 20, 40, 40], abs=0.01)


def test_an_item_never_gets_anothers_estimates():
    item("test/a", {"low": LOW, "high": HIGH})
    item("train/a", {})
    item("b", {})
    write("guess/one/b/low.wav", LOW), write("guess/two/b/low.wav", LOW)
    message = fails("evaluate", "truth", "guess")
    assert "train/a: no such folder" in message and "both one/b and two/b" in message
    run("evaluate", "truth/test/a", "guess/test")


def test_an_unforeseen_failure_spares_the_other_items(monkeypatch):
    def score(name, *arguments):
        return {"good": score_files}[name](name, *arguments)

    monkeypatch.setattr("priorsep.commands.evaluate.score_files", score)
    item("bad", {"low": LOW, "high": HIGH}), item("good", {"low": LOW, "high": HIGH})
    assert "bad: unexpected KeyError" in fails("evaluate", "truth", "guess", "--csv", "a.csv")
    assert {row["item"] for row in csv_rows("a.csv")} == {"good"}

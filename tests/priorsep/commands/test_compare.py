import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import csv_rows, fails, run, widened, write
from reproducing import reproduce
from scipy import stats

from priorsep.commands.compare import _table
from priorsep.commands.parser import build_parser
from priorsep.comparison import figures
from priorsep.comparison.latex import escape
from priorsep.metrics.fingerprints import fingerprint

ITEMS = 10
SOURCES = ("speech", "piano")
#: (item, source) scores that all methods share, as items differ far more than methods do.
EASE = np.random.default_rng(0).normal(5, 4, (ITEMS, 2))
ORACLE = "ideal ratio mask (oracle)"


def noisy(gain, seed):
    return EASE + gain + np.random.default_rng(seed).normal(0, 0.3, EASE.shape)


def rows_of(gains, names, **more):
    return [
        {"item": item, "source": source, "status": "ok", "si_sdr": gain - 1, "si_sdri": gain}
        | {measure: values[i][s] for measure, values in more.items()}
        for i, item in enumerate(names)
        for s, (source, gain) in enumerate(zip(SOURCES, gains[i].tolist(), strict=True))
    ]


def result(folder, gains, *, family="flow", trained=0, seed=0, lr=0.001, rate=0.3, **options):
    """Write a test's folder. `options` change its identity's data, or add measures."""
    names = options.pop("names", [f"song {index}" for index in range(ITEMS)])
    audio = np.random.default_rng(options.pop("audio", 0)).normal(size=(len(names), 1, 64))
    data = {"name": "FolderData", "split": "test", "channels": 1, "sample_rate": 16000}
    data |= {key: options.pop(key) for key in data if key in options}
    data["items"] = {n: {"mixture": fingerprint(x)} for n, x in zip(names, audio, strict=True)}
    training = {
        "seed_everything": trained,
        "trainer": {"default_root_dir": str(folder), "max_steps": 10},
        "model": {"init_args": {"optimization": {"lr": lr}}},
        "wandb": {"name": str(folder)},
    }
    model = {"name": f"runs/{family}", "family": family, "training": training}
    model["fingerprint"] = options.pop("weights", f"{family} {trained} {lr}")
    solver = {"name": "Langevin", "settings": {"rate": rate, "steps": 10}}
    baselines = {"NMF": noisy(-3, 100 + seed), ORACLE: EASE + 9}
    scores = {
        "format": 1,
        "kind": "separation",
        "identity": {"models": [model], "solver": solver, "seed": seed, "data": data},
        "method": "Langevin",
        "items": rows_of(gains, names, **options),
        "sums": [],
        "baselines": {name: {"items": rows_of(x, names)} for name, x in baselines.items()},
    }
    path = Path(folder, data["split"], "scores.json")
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(scores), encoding="utf-8")
    return path


def edit(path, change):
    content = json.loads(Path(path).read_text(encoding="utf-8"))
    change(content)
    Path(path).write_text(json.dumps(content), encoding="utf-8")


def compare(*args):
    """Return the rows by label, each with the numbers of its first column, and the notes."""
    run("compare", *args, "--json", "table.json")
    table = json.loads(Path("table.json").read_text(encoding="utf-8"))
    rows = {row["label"]: row | next(iter(row["scores"]), {}) for row in table["rows"]}
    return rows, " ".join(table["notes"])


def test_the_numbers_are_scipys_on_each_items_mean_over_sources(capsys):
    scores = {"flow": noisy(0, 1), "predictor": noisy(0.2, 2), "NMF": noisy(-3, 100)}
    result("a", scores["flow"])
    result("b", scores["predictor"], family="predictor")
    rows, _ = compare("a", "b/test", "--csv", "table.csv")
    assert list(rows) == ["flow", "predictor", "NMF", ORACLE]
    assert [row["role"] for row in rows.values()] == ["method", "method", "baseline", "oracle"]
    for label, gains in scores.items():
        interval = widened(stats.ttest_1samp(gains.mean(1), 0))
        assert [rows[label]["low"], rows[label]["high"]] == pytest.approx(interval)
    for label, factor in (("NMF", 2), ("predictor", 1)):
        test = stats.ttest_rel(scores[label].mean(1), scores["flow"].mean(1))
        assert rows[label]["p"] == pytest.approx(test.pvalue, rel=1e-6)
        assert rows[label]["p_corrected"] == pytest.approx(factor * test.pvalue, rel=1e-6)
        assert rows[label]["difference_low"] == pytest.approx(widened(test)[0])
    assert rows[ORACLE]["p"] is None and rows[ORACLE]["difference"] > 8
    assert "FolderData, test split, mono, 16000 Hz, 10 items" in capsys.readouterr().out
    lines = csv_rows("table.csv")
    assert [float(line["mean"]) for line in lines] == [row["mean"] for row in rows.values()]
    assert {(line["split"], line["channels"]) for line in lines} == {("test", "1")}


def test_seeds_are_grouped_and_rows_are_labelled_by_what_differs():
    for lr in (0.001, 0.01):
        for trained in range(3):
            result(f"runs/{lr}-{trained}", noisy(0, trained), lr=lr, trained=trained)
    for seed in range(2):
        result(f"runs/p-{seed}", noisy(1, seed), family="predictor", seed=seed)
    rows, notes = compare("runs")
    assert "not the training's, in: predictor " in notes
    seeds = {"flow, lr=0.001": 3, "flow, lr=0.01": 3, "predictor": 2, "NMF": 2, ORACLE: 1}
    assert {label: row["seeds"] for label, row in rows.items()} == seeds
    assert rows["flow, lr=0.01"]["mean"] == pytest.approx(np.mean([noisy(0, s) for s in range(3)]))
    assert list(compare("runs/0.01-*", "--no-baselines")[0]) == ["flow"]


def test_tests_of_one_trained_model_are_not_independent_seeds():
    for trained, luck in enumerate([-1, 0, 2]):
        for seed in range(3):
            result(f"runs/{trained}-{seed}", EASE + luck, trained=trained, seed=seed)
    once = compare("runs/*-0")[0]["flow"]
    thrice = compare("runs")[0]["flow"]
    assert thrice["seeds"] == 3 and thrice["low"] == pytest.approx(once["low"])


def test_a_lucky_seed_is_no_finding_unless_both_rows_share_its_model():
    for trained, luck in enumerate([-1, 0, 2]):
        result(f"old/{trained}", EASE + luck, trained=trained)
        result(f"new/{trained}", EASE + luck + 0.5, trained=trained, rate=0.9)
        result(f"other/{trained}", EASE + luck + 0.5, trained=trained + 3, family="predictor")
    rows, _ = compare("old", "new", "other")
    assert rows["flow, rate=0.9"]["p_corrected"] < 0.001 and rows["predictor"]["p"] > 0.5


def test_a_repeated_test_counts_once_and_other_scores_get_their_own_row():
    os.utime(result("first", noisy(0, 1), sdr=EASE.tolist()), (0, 0))
    result("again", noisy(0, 1), sdr=EASE.tolist())
    rows, notes = compare("first", "again", "again", "--no-baselines")
    assert list(rows) == ["flow"] and "repeats it" in notes
    result("edited", noisy(0.005, 1))
    result("louder", noisy(0, 1), sdr=(EASE - 3).tolist())
    edit(result("fewer", noisy(0, 1)), lambda scores: scores["items"][0].update(si_sdri=None))
    for other in ("edited", "louder", "fewer"):
        rows, notes = compare("first", other, "--no-baselines")
        assert len(rows) == 2 and "repeats it" not in notes


def test_missing_items_are_named():
    def fail(content):
        content["failed"] = [{"item": "encore", "reason": "no estimate of piano"}]
        content["lags"] = {"song 3": {"piano": 0.03}}

    edit(result("a", noisy(0, 1)), fail)
    result("b", noisy(0, 2), family="predictor", names=[f"song {index}" for index in range(9)])
    rows, notes = compare("a", "--latex", "table.tex")
    assert rows["flow"]["missing"] == ["encore"] and "shifted in time in song 3" in notes
    assert "no scores of encore in: every row" in Path("table.tex").read_text(encoding="utf-8")
    assert "no scores of song 9 in: predictor" in compare("a", "b", "--unpaired")[1]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"audio": 1}, "the audio of song 0, song 1, song 2, song 3, song 4,"),
        ({"names": [f"song {index}" for index in range(9)]}, "the second lacks song 9"),
        ({"split": "validation"}, "their split is test and validation"),
        ({"channels": 2}, "their channels is 1 and 2"),
    ],
)
def test_different_items_are_not_paired(change, reason):
    result("a", noisy(0, 1))
    result("b", noisy(0, 2), trained=1, **change)
    assert reason in fails("compare", "a", "b", "--latex", "table.tex")
    assert not Path("table.tex").exists()
    rows, _ = compare("a", "b", "--unpaired", "--no-baselines")
    assert {label: row["p"] for label, row in rows.items()} == dict.fromkeys(
        ["flow, items 1", "flow, items 2"]
    )


def test_a_run_folder_gives_its_test_split_unless_asked_and_names_unfinished_tests():
    result("run", noisy(0, 1))
    result("run", noisy(5, 1), split="validation", audio=1)
    Path("run/test-2").mkdir()
    rows, notes = compare("run")
    assert rows["flow"]["split"] == "test" and "did not finish" in notes
    assert compare("run", "--split", "validation")[0]["flow"]["mean"] > rows["flow"]["mean"] + 4


def test_a_diverged_seed_is_named_in_every_table():
    result("runs/0", noisy(0, 1))
    Path("runs/1/test").mkdir(parents=True)
    Path("runs/1/diverged.json").write_text("{}")
    _, notes = compare("runs/0", "runs/1", "--latex", "table.tex")
    assert notes.count("Left out") == 1
    assert "its solver diverged" in Path("table.tex").read_text(encoding="utf-8")


def test_sources_sums_and_missing_scores():
    gains = noisy(0, 1)
    result("a", gains)
    path = result("b", gains + 1, family="predictor")

    def add_a_sum_and_lose_a_score(content):
        content["items"].append(content["items"][0] | {"source": "accompaniment", "si_sdri": 99})
        content["sums"] = [["song 0", "accompaniment"]]
        content["items"][3]["si_sdri"] = None

    edit(path, add_a_sum_and_lose_a_score)
    rows, notes = compare("a", "b")
    assert rows["predictor"]["difference"] == pytest.approx(1)
    assert "leave out song 1/piano in: predictor" in notes
    rows, _ = compare("a", "--by-source")
    means = {score["source"]: score["mean"] for score in rows["flow"]["scores"]}
    assert means == pytest.approx(dict(zip(SOURCES, gains.mean(0), strict=True), all=gains.mean()))
    edit(path, lambda content: content.update(sums=[]))
    assert "only one of them has the source accompaniment" in fails("compare", "a", "b")
    assert compare("a", "b", "--source", "speech")[0]["predictor"]["difference"] == pytest.approx(1)


def test_excerpts_of_one_track_are_not_independent(capsys):
    names = [f"song {index // 2}-{index % 2:03d}" for index in range(ITEMS)]
    path = result("a", EASE, names=names)
    path.with_name("config.yaml").write_text("data: {init_args: {test_length: 8000}}")
    interval = widened(stats.ttest_1samp(EASE.reshape(5, 4).mean(1), 0))
    assert compare("a")[0]["flow"]["low"] == pytest.approx(interval[0])
    assert "10 items from 5 tracks" in capsys.readouterr().out
    edit(path, lambda content: content.update(tracks={}))
    interval = widened(stats.ttest_1samp(EASE.mean(1), 0))
    assert compare("a")[0]["flow"]["low"] == pytest.approx(interval[0])
    edit(path, lambda content: content.update(tracks=dict.fromkeys(names, "song")))
    row = compare("a")[0]["NMF"]
    assert (row["low"], row["difference_low"], row["p"]) == (None, None, None)


def test_speech_and_museval_measures(capsys):
    more = {"pesq": 2 + EASE / 20, "estoi": 0.7 + EASE / 100, "museval_sdr": EASE**2}
    more = {measure: values.tolist() for measure, values in more.items()}
    result("a", noisy(0, 1), **more)
    result("b", noisy(0, 2), family="predictor")
    scores = {score["measure"]: score for score in compare("a")[0]["flow"]["scores"]}
    assert list(scores) == ["si_sdri", "museval_sdr", "pesq", "estoi"]
    assert scores["museval_sdr"]["median"] == pytest.approx(np.median((EASE**2).mean(1)))
    assert f" {0.7 + EASE.mean() / 100:.3f} ± " in capsys.readouterr().out
    more["pesq"][4] = [None, None]
    result("c", noisy(0, 1), **more)
    assert "The means of PESQ leave out song 4 in: flow" in compare("c")[1]
    assert capsys.readouterr().out.count("(n = 9)") == 1
    assert "has no pesq" in fails("compare", "a", "b", "--measure", "pesq")


def test_choosing_and_renaming_rows():
    result("a", noisy(0, 1))
    result("b", noisy(0, 2), rate=0.9)
    for name in ("2", "b", "rate=0.9", "flow, rate=0.9"):
        rows, _ = compare("a", "b", "--against", name)
        assert [label for label in rows if rows[label]["difference"] is None] == ["flow, rate=0.9"]
    assert "fits several rows" in fails("compare", "a", "b", "--against", "flow")
    rows, _ = compare("a", "--label", "flow", "Ours", "--label", "ideal", "IRM", "--against", "nmf")
    assert list(rows) == ["Ours", "NMF", "IRM (oracle)"] and rows["Ours"]["difference"] > 2


NASTY = r'=cmd|<script>alert("x")</script> 5% $a_b^{c}$ & #~ \input{x} [1] -- α'


def test_names_stay_text():
    result("a", noisy(0, 1), family=NASTY, name="<b>&")
    result("b", noisy(0, 2), family=NASTY, name="<b>&", rate=0.9)
    run("compare", "a", "b", "--latex", "t.tex", "--csv", "t.csv", "--html", "t.html")
    assert csv_rows("t.csv")[0]["label"] == f"'{NASTY}, rate=0.3"
    tags = []
    texts = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(Path("t.html").read_text(encoding="utf-8"))
    assert f"{NASTY}, rate=0.9" in texts and not {"script", "b"} & set(tags)
    assert tags.count("img") == 2
    assert escape(r"5% $a_b$ \x{} α--") == r"5\% \$a\_b\$ \textbackslash{}x\{\} $\alpha$-{}-"
    table = Path("t.tex").read_text(encoding="utf-8")
    assert table.isascii() and r"\input" not in table
    lines = [line for line in table.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", line)) for line in lines] == [4] * 5


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles():
    result("a", noisy(0, 1), family=NASTY, museval_sdr=EASE.tolist())
    result("b", noisy(0, 2), family="(b)*", museval_sdr=EASE.tolist())
    run("compare", "b", "a", "--latex", "narrow.tex", "--measure", "si_sdr")
    run("compare", "a", "b", "--latex", "wide.tex", "--by-source")
    body = r"\begin{document}\input{narrow}\input{wide}\end{document}"
    Path("paper.tex").write_text(r"\documentclass{article}\usepackage{booktabs}" + body)
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"], check=True)


@pytest.mark.slow
def test_the_figures_show_the_tables_numbers():
    rates = {0.9: noisy(1, 1), 0.1: noisy(0, 2), 0.3: noisy(2, 3)}
    for rate, gains in rates.items():
        result(f"runs/{rate}", gains, rate=rate)
    table = _table(build_parser().parse_args(["compare", "runs"]))
    drawn = dict(figures._drawings(table))
    expected = [[rate, rates[rate].mean()] for rate in sorted(rates)]
    np.testing.assert_allclose(drawn["sweep-rate"].lines[0].get_xydata(), expected)
    dots = drawn["differences"].collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(dots, (rates[0.3] - rates[0.1]).mean(1))
    run("compare", "runs", "--figures", "figures")
    assert Path("figures/sweep-rate.pdf").read_bytes().startswith(b"%PDF")
    assert Path("figures/differences.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[1]", "holds no scores"),
        ('{"format": 1, "items": []}', "holds no scores"),
        ('{"format": 2}', "a later release"),
        ('{"format": ' + "1" * 5000 + "}", "holds no scores"),
        (r'["\\", "\"' + "[" * 99_999 + '", ' + "[" * 31 + "]" * 32, "holds no scores"),
        ('{"a": ' * 33 + "1" + "}" * 33, "past the limit of 32 levels"),
        ("[" * 100_000, "past the limit of 32 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_other_files_are_refused(text, message):
    Path("other.json").write_text(text)
    assert message in fails("compare", "other.json")


def test_other_mistakes():
    path = result("a", noisy(0, 1))
    Path("empty").mkdir()
    assert "no such file" in fails("compare", "a", "b")
    assert "run `test` first" in fails("compare", "a", "empty")
    assert "is one of the results" in fails("compare", "a", "--json", path)
    Path("own.tex").write_text("My table")
    assert "own.tex is in the way" in fails("compare", "a", "--csv", "t.csv", "--latex", "own.tex")
    assert Path("own.tex").read_text() == "My table" and not Path("t.csv").exists()
    with Path("huge.json").open("wb") as file:
        file.truncate(2**27 + 1)
    assert "past the limit of 128 MiB" in fails("compare", "huge.json")
    assert "Did you mean 'si_sdr" in fails("compare", "a", "--measure", "sisdr")
    assert "unknown source" in fails("compare", "a", "--source", "drums")


def as_released(content):
    """Release 0.2 wrote the same, without these keys."""
    for key in ("identity", "kind", "sums", "tracks", "lags"):
        content.pop(key, None)


@pytest.mark.slow
def test_evaluates_files_with_and_without_an_identity():
    sources = np.random.default_rng(0).uniform(-0.3, 0.3, (3, 2, 800))
    for item, (a, b) in enumerate(sources):
        folders = {"ref": (a, b), "louder": (2 * a, b)}
        folders |= {f"est-seed-{n}": (a + (n + 1) * b / 10, b + a / 10) for n in range(2)}
        for folder, stems in folders.items():
            write(f"{folder}/{item}/a.wav", stems[0])
            write(f"{folder}/{item}/b.wav", stems[1])
    files = ["est-seed-0.json", "est-seed-1.json"]
    for file in files:
        run("evaluate", "ref", Path(file).stem, "--json", file)
    run("evaluate", "louder", "est-seed-0", "--json", "other.json")
    means = [json.loads(Path(f).read_text("utf-8"))["overall"]["si_sdri"]["mean"] for f in files]
    for released in ([], ["other.json"], files):
        for file in released:
            edit(file, as_released)
        rows, _ = compare(*files)
        assert list(rows) == ["est-seed-*", "mixture", ORACLE] and rows["est-seed-*"]["seeds"] == 2
        assert rows["est-seed-*"]["mean"] == pytest.approx(np.mean(means))
        assert "the audio of 0, 1, 2 differs" in fails("compare", files[0], "other.json")


@pytest.mark.slow
def test_an_experiment_of_two_seeds_ends_on_a_table_also_from_released_folders(runs, capsys):
    shutil.copytree("runs/flow-tiny", "runs/other")
    config = yaml.safe_load(Path("runs/other/config.yaml").read_text(encoding="utf-8"))
    Path("runs/other/config.yaml").write_text(yaml.safe_dump(config | {"seed_everything": 1}))
    Path("table.yaml").write_text("""
        table:
          stages:
            - test: separate/flow-tiny
              each: {run: [flow-tiny, other], steps: [2]}
              set: {model.models: ["runs/${run}"], model.solver.steps: "${steps}"}
            - {test: separate/flow-tiny, set: {model.solver.steps: 3}}
            - {compare: true, set: {csv: table.csv, by-source: true, label: {NMF: KL-NMF}}}
    """)
    reproduce("table.yaml")
    assert "| flow, steps=2 " in capsys.readouterr().out
    seeds = {"flow, steps=2": 2, "flow, steps=3": 1, "mixture": 1, "KL-NMF": 1, ORACLE: 1}
    seeds["fixed filter"] = 1
    assert {row["label"]: int(row["seeds"]) for row in csv_rows("table.csv")} == seeds
    before, _ = compare("runs/results")
    for path in Path("runs/results").rglob("scores.json"):
        edit(path, as_released)
    after, _ = compare("runs/results")
    for key in ("seeds", "mean", "low", "split", "channels"):
        assert {k: row[key] for k, row in after.items()} == {k: r[key] for k, r in before.items()}

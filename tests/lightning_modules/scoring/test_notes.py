import json

from helpers import run


def test_table_two_with_a_sweep(runs, capsys):
    flags = [
        "--model.comparison.models",
        "[runs/dds-tiny-realnvp]",
        "--model.comparison.components",
        "[1, 3]",
    ]
    run("test", "--config", "dds/tiny", "--ckpt_path", "best", *flags)
    summary = json.loads((runs / "dds-tiny/test/scores.json").read_text())["summary"]
    assert list(summary) == [
        "NMF",
        "DDS-1",
        "DDS-2, N = 1",
        "DDS-2, N = 3",
        "DDS-3, N = 1",
        "DDS-3, N = 3",
    ]
    assert all(0 < line["error"] < 1 for line in summary.values() if line is not summary["NMF"])
    assert summary["NMF"]["psa"] > 0.25 and "| PSA" in capsys.readouterr().out

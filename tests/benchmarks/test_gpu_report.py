"""The report for a first GPU. Its parts are the program's own commands, which have their tests."""

from pathlib import Path

import gpu_report
import pytest
from loops import LOOPS

from priorsep.experiments import footprint
from priorsep.experiments.reading import read


@pytest.mark.parametrize("paper", gpu_report.PAPERS)
def test_each_paper_keeps_its_size_and_needs_no_corpus_or_ffmpeg(paper):
    gpu_report.commands(paper, toy=False)
    stages = [x for x in read(Path(f"{paper}.yaml"))[paper].stages if x.fit or x.test]
    assert {stage.kind for stage in stages} == {"fit", "test"}
    for stage in stages:
        assert not {"model.network", "data.crop_length", "data.batch_size"} & stage.set.keys()
        settings = footprint.settings(stage)
        assert settings.get("model.scoring.museval_window") in (None, "null")
        kind = settings.get("data", settings["data.class_path"])
        assert "Toy" in kind or settings["data.root"].startswith("data/toy-")


@pytest.mark.slow
def test_parts_share_one_report_and_a_failure_or_a_delay_stops_no_other(monkeypatch):
    assert set(gpu_report.LOOPS) < set(LOOPS)
    monkeypatch.setitem(gpu_report.CHECKS, "check-bf16", ["--config", "no-such-overlay"])
    monkeypatch.setattr(gpu_report, "LOOPS", ["latent_step"])
    assert gpu_report.main(["--toy", "--only", "check-bf16", "--only", "solvers"]) == 1
    report = Path("gpu-report.md").read_text(encoding="utf-8")
    assert "error: " in report and "solvers: passed" in report and "| latent_step |" in report
    monkeypatch.setattr(gpu_report, "PART_SECONDS", 0)
    assert gpu_report.main(["--toy", "--only", "solvers"]) == 1
    report = Path("gpu-report.md").read_text(encoding="utf-8")
    assert report.count("## Part") == 2 and "out of time" in report and "passed" not in report
    assert [path.name for path in Path().iterdir()] == ["gpu-report.md"]

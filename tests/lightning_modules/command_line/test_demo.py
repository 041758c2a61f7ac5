import json
from pathlib import Path

import pytest
from helpers import fails, run


@pytest.mark.slow
def test_demo():
    run("demo", "-o", "out", "--quick")
    assert {path.name for path in Path("out/reference/0000").iterdir()} == {
        "mixture.wav",
        "saw.wav",
        "square.wav",
    }
    assert "<audio" in Path("out/report.html").read_text()
    run("evaluate", "out/reference", "out/separated", "--json", "scores.json")
    ours, theirs = (
        json.loads(Path(p).read_text())
        for p in ("scores.json", "out/runs/separation/test/scores.json")
    )
    assert ours["overall"]["si_sdri"]["mean"] == pytest.approx(theirs["overall"]["si_sdri"]["mean"])
    assert "not empty" in fails("demo", "-o", "out", "--quick")

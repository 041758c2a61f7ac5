"""Turning the files of a test into rows of docs/results.md."""

import csv
import json
from pathlib import Path
from typing import Any

from priorsep.files import read_text


def _line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _separation(title: str, scores: dict[str, Any]) -> list[str]:
    """Items, SI-SDRi, the mixture's SI-SDR, NMF and the ideal mask; then any other baselines."""
    gain, others = scores["overall"]["si_sdri"], dict(scores["baselines"])
    score = "n/a" if gain["mean"] is None else f"{gain['mean']:z.1f}"
    if gain["mean_ci95"]:
        score += " [{:z.1f}, {:z.1f}]".format(*gain["mean_ci95"])
    items = others.pop("mixture", {"items": []})["items"]
    mixed = [row["si_sdr"] for row in items if row["si_sdri"] is not None]
    mixture = f"{sum(mixed) / len(mixed):z.1f}" if mixed else ""
    found = {name: other["overall"]["si_sdri"]["mean"] for name, other in others.items()}
    means = {name: "n/a" if mean is None else f"{mean:z.1f}" for name, mean in found.items()}
    usual = [means.pop(name, "") for name in ("NMF", "ideal ratio mask (oracle)")]
    extra = [
        _line(f"{title}: {name}", gain["count"], mean, "", "", "") for name, mean in means.items()
    ]
    return [_line(title, gain["count"], score, mixture, *usual), *extra]


def rows(title: str, folder: Path) -> list[str]:
    """Return Markdown lines for a test's output folder."""
    lines = []
    if (folder / "scores.json").exists():
        scores = json.loads(read_text(folder / "scores.json"))
        if "baselines" in scores:
            lines += _separation(title, scores)
        else:
            for method, measures in scores["summary"].items():
                lines.append(_line(title, method, *(f"{x:.3f}" for x in measures.values())))
    metrics = folder.parent / "test-metrics.csv"
    for row in csv.DictReader(read_text(metrics).splitlines()) if metrics.exists() else ():
        if speed := row.get("speed/times_real_time"):
            lines.append(f"{title}: separation alone ran at {float(speed):.3g} times real time")
    return [*lines, f"{title}: all results are in {folder}"]

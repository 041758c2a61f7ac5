"""The lines that `reproduce` prints for a finished test."""

import csv
import json
from pathlib import Path
from typing import Any

from priorsep.files import read_text


def _line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _separation(title: str, scores: dict[str, Any]) -> list[str]:
    """Items, SI-SDRi, the mixture's SI-SDR, filter, NMF and ideal mask; then other baselines."""
    gain = scores["overall"]["si_sdri"]
    others = dict(scores["baselines"])
    score = "n/a" if gain["mean"] is None else f"{gain['mean']:z.1f}"
    if gain["mean_ci95"]:
        score += " [{:z.1f}, {:z.1f}]".format(*gain["mean_ci95"])
    items = others.pop("mixture", {"items": []})["items"]
    mixed = [row["si_sdr"] for row in items if row["si_sdri"] is not None]
    mixture = f"{sum(mixed) / len(mixed):z.1f}" if mixed else ""
    found = {name: other["overall"]["si_sdri"]["mean"] for name, other in others.items()}
    means = {name: "n/a" if mean is None else f"{mean:z.1f}" for name, mean in found.items()}
    usual = [means.pop(name, "") for name in ("fixed filter", "NMF", "ideal ratio mask (oracle)")]
    blanks = [""] * (1 + len(usual))
    extra = [_line(f"{title}: {name}", gain["count"], x, *blanks) for name, x in means.items()]
    return [_line(title, gain["count"], score, mixture, *usual), *extra]


def latest_test(root: Path) -> Path:
    """Return the folder of the last test that had `root` as its run folder."""
    configs = list(root.glob("*/config.yaml"))
    return max(configs, key=lambda path: path.stat().st_mtime).parent if configs else root


def rows(title: str, folder: Path) -> list[str]:
    """Return Markdown lines for the test whose results are in `folder`."""
    lines = []
    if (folder / "scores.json").exists():
        scores = json.loads(read_text(folder / "scores.json"))
        if "baselines" in scores:
            lines += _separation(title, scores)
        else:
            for method, measures in scores["summary"].items():
                cells = ("n/a" if x is None else f"{x:.3f}" for x in measures.values())
                lines.append(_line(title, method, *cells))
    split = folder.name.partition("-")[0]
    metrics = folder.parent / f"{split}-metrics.csv"
    logged = csv.DictReader(read_text(metrics).splitlines()) if metrics.exists() else ()
    if speeds := [speed for row in logged if (speed := row.get("speed/times_real_time"))]:
        lines.append(f"{title}: separation alone ran at {float(speeds[-1]):.3g} times real time")
    return [*lines, f"{title}: all results are in {folder}"]

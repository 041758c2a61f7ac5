"""Write the best value of a solver's setting, among finished tests, as a config for later ones."""

import argparse
import json
from pathlib import Path

import yaml

from priorsep.experiments.rows import latest_test
from priorsep.files import write_text
from priorsep.recipes import dotted, read_yaml


def tried(root: Path, setting: str, measure: str) -> tuple[float, object]:
    """Return a test's mean of `measure`, and its solver's value of `setting`."""
    folder = latest_test(root)
    settings = dotted(read_yaml(folder / "config.yaml"))
    scores = json.loads((folder / "scores.json").read_bytes())
    return scores["overall"][measure]["mean"], settings[f"model.solver.{setting}"]


def main() -> None:
    """Print each test's score, and write the config."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="the YAML file to write")
    parser.add_argument("setting", help="such as sigma")
    parser.add_argument("measure", help="such as si_sdri; higher must be better")
    parser.add_argument("tests", type=Path, nargs="+", help="each test's trainer.default_root_dir")
    arguments = parser.parse_args()
    results = [tried(root, arguments.setting, arguments.measure) for root in arguments.tests]
    for score, value in results:
        print(f"{arguments.setting} {value}: {arguments.measure} {score:.2f}")
    _, best = max(results, key=lambda result: result[0])
    solver = {"init_args": {arguments.setting: best}}
    write_text(arguments.config, yaml.safe_dump({"model": {"init_args": {"solver": solver}}}))
    print(f"{arguments.config} sets {arguments.setting} to {best}")


if __name__ == "__main__":
    main()

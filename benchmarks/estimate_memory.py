#!/usr/bin/env python3
"""Print the GPU memory that each paper recipe needs, as estimated on a CPU in a few minutes."""

import argparse
import logging

from estimating import estimate_recipes, paper_recipes

from priorsep.experiments.estimates import FILE, FORMAT, stored
from priorsep.files import write_json
from priorsep.recipes import find_recipe, read_recipe


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*", metavar="RECIPE", help="default: all of the papers'")
    parser.add_argument(
        "--store", action="store_true", help="keep the estimates for `reproduce --dry-run`"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.recipes) - set(paper_recipes()):
        parser.error(f"{min(unknown)} is none of: {', '.join(paper_recipes())}")
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    found = {name: kept for name, kept in stored().items() if name in paper_recipes()}
    print("| Recipe | Float32, GiB | `bf16-mixed`, GiB |\n|---|---|---|")
    for name, estimate in estimate_recipes(arguments.recipes or paper_recipes()):
        size = read_recipe(find_recipe(name))["data"]["init_args"].get("batch_size", 0)
        amounts = [estimate.memory(size, half) for half in (False, True)]
        print(f"| `{name}` |", *(f"{amount / 2**30:.1f} |" for amount in amounts), flush=True)
        found[name] = estimate
        if arguments.store:
            recipes = {recipe: vars(found[recipe]) for recipe in sorted(found)}
            write_json(FILE, {"format": FORMAT, "recipes": recipes})


if __name__ == "__main__":
    main()

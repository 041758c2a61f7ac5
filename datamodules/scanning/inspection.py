"""The `inspect` command: what a corpus holds, and how a new run would split it."""

from argparse import Namespace
from typing import Any

from datamodules.caching.audio import cache_folder, on_threads
from datamodules.mixed import SCANNERS
from datamodules.scanning.catalog import SPLITS, Catalog, Item, Stream
from datamodules.scanning.splitting import describe, divide, warn_of_leaks
from priorsep.audio.reading import AudioError, AudioFile
from priorsep.commands.outputs import write_output
from priorsep.errors import check_choice
from priorsep.files import write_json
from priorsep.report.tables import markdown_table

SHOWN = 20


def _seconds(item: Item) -> float | AudioError:
    parts = [part for clip in [*item.stems.values(), item.mixture] for part in clip]
    streams = {part if isinstance(part, Stream) else Stream(part.path) for part in parts}
    try:
        longest = max(AudioFile(*stream).seconds for stream in sorted(streams))
    except AudioError as error:
        return error
    return longest * (item.span[1] - item.span[0])


def summarise(catalog: Catalog) -> dict[str, Any]:
    """Count each split's items, seconds and sources, and list what was skipped."""
    splits: dict[str, Any] = {
        split: {"items": 0, "seconds": 0.0, "sources": []} for split in SPLITS
    }
    skipped = dict(catalog.skipped)
    lengths = on_threads(_seconds, catalog.items, "Reading")
    for item, seconds in zip(catalog.items, lengths, strict=True):
        if isinstance(seconds, AudioError):
            skipped[seconds.path] = seconds.reason
            continue
        split = splits[item.split]
        split["items"] += 1
        split["seconds"] += seconds
        used = [name for name, clip in item.stems.items() if clip[0].path not in skipped]
        split["sources"] = sorted({*split["sources"], *used})
    return {
        "edition": catalog.edition,
        "root": str(catalog.root),
        "splits": splits,
        "skipped": [{"path": str(path), "reason": reason} for path, reason in skipped.items()],
    }


def run(arguments: Namespace) -> int:
    """Print the summary, and write it as JSON if asked."""
    check_choice("corpus", arguments.corpus, SCANNERS)
    catalog = SCANNERS[arguments.corpus](arguments.root)
    if arguments.corpus == "folder":
        warn_of_leaks(catalog.items, cache_folder())
    else:
        catalog, _ = divide(catalog, cache_folder())
    summary = summarise(catalog)
    rows = [
        {"split": name, **split, "sources": ", ".join(split["sources"])}
        for name, split in summary["splits"].items()
    ]
    print(f"{summary['edition']} in {summary['root']}\n\n{markdown_table(rows)}")
    print(describe(catalog, catalog.items))
    for entry in summary["skipped"][:SHOWN]:
        print(f"Skipped {entry['path']}: {entry['reason']}")
    if len(summary["skipped"]) > SHOWN:
        print(f"Skipped {len(summary['skipped']) - SHOWN} more; --json lists them all")
    if arguments.json:
        write_output(arguments.json, write_json, summary)
    return 0

"""The `compare` command: one table over tests, seeds and sweeps."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from priorsep.commands.outputs import check_outputs, write_output
from priorsep.comparison import labels, text
from priorsep.comparison.latex import latex
from priorsep.comparison.results import ALL, Result, read_results
from priorsep.comparison.rows import group, select
from priorsep.comparison.table import Column, Table, choose_measures
from priorsep.errors import UserError, check_choice
from priorsep.files import atomic, write_csv, write_json, write_text


def _sources(results: Sequence[Result], arguments: Namespace) -> list[str]:
    known = sorted({source for result in results for _, source in result.items.cells} - {ALL})
    for source in arguments.source:
        check_choice("source", source, [*known, ALL])
    return [*known, ALL] if arguments.by_source else list(dict.fromkeys(arguments.source)) or [ALL]


def _table(arguments: Namespace) -> Table:
    results, notes = read_results(arguments.results, arguments.split)
    inputs = {result.path.resolve() for result in results}
    for output in filter(None, [arguments.latex, arguments.csv, arguments.json, arguments.html]):
        if output.resolve() in inputs:
            raise UserError(f"{output} is one of the results; choose another file to write")
    if arguments.no_baselines:
        results = [result for result in results if result.role == "method"]
    measures = choose_measures(results, arguments.measure)
    sources = _sources(results, arguments)
    rows, repeats = group(results, measures, sources, paired=not arguments.unpaired)
    notes += repeats + labels.label(rows)
    renamed = [(select(rows, name, "--label"), label) for name, label in arguments.label]
    reference = None if arguments.unpaired else rows[0]
    if arguments.against:
        named = [row for row, label in renamed if label == arguments.against]
        reference = named[0] if named else select(rows, arguments.against, "--against")
    for row, label in renamed:
        labels.rename(row, label)
    columns = [Column(measure, source) for measure in measures for source in sources]
    return Table(rows, columns, reference, arguments.correction, notes)


def _write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def run(arguments: Namespace) -> int:
    """Write the files that were asked for, and print the table."""
    table = _table(arguments)
    files: dict[str, bytes] = {}
    if arguments.html or arguments.figures:
        from priorsep.comparison.figures import pictures  # Matplotlib takes a second to import.

        files = pictures(table, ["png", "pdf"] if arguments.figures else ["png"])
    figures = {arguments.figures / name: files[name] for name in files if arguments.figures}
    check_outputs([arguments.latex, arguments.csv, arguments.json, arguments.html, *figures])
    if arguments.latex:
        write_output(arguments.latex, write_text, latex(table))
    if arguments.csv:
        write_output(arguments.csv, write_csv, text.records(table))
    if arguments.json:
        write_output(arguments.json, write_json, text.document(table))
    if arguments.html:
        write_output(arguments.html, write_text, text.page(table, files))
    for path, content in figures.items():
        write_output(path, _write_bytes, content)
    print(text.markdown(table), end="")
    return 0

"""Tables as text."""

from collections.abc import Iterable, Mapping, Sequence

MOST_NAMES = 10


def format_cell(value: object) -> str:
    """Show a number with two decimals, or in scientific notation if it is huge."""
    if isinstance(value, float):
        return f"{value:z.2f}" if abs(value) < 1e6 else f"{value:.2e}"
    return "" if value is None else str(value)


def markdown_table(rows: Sequence[Mapping[str, object]]) -> str:
    """Lay rows out in aligned columns, which read well on a terminal too."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [
        columns,
        *([format_cell(row.get(c)).replace("|", r"\|") for c in columns] for row in rows),
    ]
    widths = [max(3, *(len(line[index]) for line in lines)) for index in range(len(columns))]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(
        "| " + " | ".join(cell.ljust(w) for cell, w in zip(line, widths, strict=True)) + " |\n"
        for line in lines
    )


def some_of(names: Iterable[str]) -> str:
    """List the first few names, and count the rest."""
    listed = list(names)
    more = f" and {len(listed) - MOST_NAMES} more" if len(listed) > MOST_NAMES else ""
    return ", ".join(listed[:MOST_NAMES]) + more


def mixtures_note(mixtures: Mapping[str, str]) -> str:
    """Say which items' mixtures were `given` and which `summed`."""
    summed = [item for item, kind in mixtures.items() if kind == "summed"]
    if len(summed) == len(mixtures):
        return "Mixtures: summed from the references"
    others = f", but summed from the references for {some_of(summed)}" if summed else ""
    return f"Mixtures: given by the data set{others}"

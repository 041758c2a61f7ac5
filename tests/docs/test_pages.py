"""Links lead somewhere, and a figure's copies agree with the one place where it stands.

A copy is written as a link to that place: [9.4](docs/results.md#songs "the row's first cell").
"""

import re
from pathlib import Path

import pytest
from helpers import ROOT, packages

CARDS = sorted(ROOT.glob("priorsep/pretrained/*.md"))
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *CARDS])
LINK = re.compile(r'\[([^\]]*)\]\(([^)\s#]*)(?:#([^)\s]+))?(?: "([^"]+)")?\)')
NUMBER = r"−?\d+(?:\.\d+)?"
#: Decimals that measure nothing.
NO_FIGURES = r"(?:CC BY[-A-Z]*|Python|Common Voice) [\d.]+|[\d.]+ million"


def name(page):
    return str(page.relative_to(ROOT))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def sections(page):
    """Map each heading's anchor to its text."""
    _, *parts = re.split(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def figures_in_row(section, title):
    """Return the first number of each cell of the table rows that start with `title`."""
    rows = [re.sub("[`*]", "", line).split("|")[1:] for line in section.splitlines()]
    cells = [cell for row in rows if row and row[0].strip() == title for cell in row[1:]]
    return [found[0] for cell in cells if (found := re.match(NUMBER, cell.strip()))]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere_and_copies_agree(page):
    for text, path, anchor, title in LINK.findall(prose(page)):
        if path.startswith("https:"):
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in sections(target), f"{path}#{anchor}"
        if re.fullmatch(NUMBER, text):
            assert target.name in ("results.md", "performance.md")
            assert text in figures_in_row(sections(target)[anchor], title), title


@pytest.mark.parametrize("page", [ROOT / "README.md", *CARDS], ids=name)
def test_every_figure_of_the_readme_and_the_cards_is_such_a_copy(page):
    rest = re.sub(rf"`[^`]*`|{NO_FIGURES}", "", LINK.sub("", prose(page)))
    assert not re.findall(r"\d+\.\d+", rest)


@pytest.mark.slow
def test_the_site_builds_without_a_broken_link_and_has_equations_and_every_offered_name():
    from mkdocs.commands.build import build
    from mkdocs.config import load_config

    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(Path("site").absolute()), strict=True))
    assert "<mfrac>" in Path("site/methods/flow.html").read_text("utf-8")
    reference = Path("site/reference/api.html").read_text("utf-8")
    for package in packages():
        for offered in package.__all__:
            assert f'id="{package.__name__}.{offered}"' in reference

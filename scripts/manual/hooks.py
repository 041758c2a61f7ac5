"""MkDocs hooks: bring the pages outside docs/ into the site, and typeset equations as MathML.

Pages link to each other by their places in the repository, so that they also read well there.
"""

import html
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
#: Each file outside docs/, and its place in the site.
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    ROOT / "LICENSE": "license.txt",
    ROOT / "CITATION.cff": "citation.cff",
    **{card: f"models/{card.name}" for card in ROOT.glob("priorsep/pretrained/*.md")},
}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)\s#]+")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files outside docs/."""
    for path, place in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links between files of the repository into links between pages of the site."""
    folder = Path(str(page.file.abs_src_path)).parent

    def relink(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        place = OUTSIDE.get(target) or os.path.relpath(target, ROOT / "docs")
        return Path(os.path.relpath(place, Path(page.file.src_uri).parent)).as_posix()

    return RELATIVE_LINK.sub(relink, markdown)


def on_page_content(content: str, **_: object) -> str:
    """Replace LaTeX by MathML, which browsers draw without scripts or a network."""

    def typeset(equation: re.Match[str]) -> str:
        display = "block" if equation[1] == "div" else "inline"
        return str(convert(html.unescape(equation[2]), display=display))

    return EQUATION.sub(typeset, content)

"""Exports on the Hugging Face Hub, which are named `hf://OWNER/REPO[@REVISION][/FILE]`."""

import functools
import logging
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from priorsep.errors import UserError, one_line

log = logging.getLogger("priorsep")
ADDRESS = re.compile(r"hf://([\w.-]+/[\w.-]+)(?:@(refs/pr/\d+|[^/]+))?(?:/(.+\.safetensors)?)?")
EXPORTS = "*.safetensors"


class Download(NamedTuple):
    """A file in huggingface_hub's cache, and the commit that it is from."""

    path: Path
    revision: str


def is_on_hub(name: object) -> bool:
    """Judge by the name alone."""
    return str(name).startswith("hf://")


@functools.cache
def download(name: str) -> Download:
    """Fetch an export, unless it is cached. Within a process, a name keeps its first revision."""
    if not (match := ADDRESS.fullmatch(name)):
        raise UserError(
            f"{name}: not an export; write hf://OWNER/REPO[@REVISION][/FILE.safetensors]"
        )
    try:
        import huggingface_hub as hub
    except ImportError:
        raise UserError(f"{name} needs huggingface_hub; run: pip install 'priorsep[hub]'") from None
    repo, revision, file = match.groups()
    revision = revision and unquote(revision)
    try:
        if file:
            path = Path(hub.hf_hub_download(repo, file, revision=revision))
            folder = path.parents[file.count("/")]
        else:
            folder = Path(hub.snapshot_download(repo, revision=revision, allow_patterns=EXPORTS))
    except Exception as error:  # Those of its HTTP client have no base in common with its own.
        raise UserError(f"{name} was not fetched: {one_line(error)}") from None
    found = sorted(path.relative_to(folder).as_posix() for path in folder.rglob(EXPORTS))
    files = [file] if file else found
    if not files:
        raise UserError(f"{name}: it holds no .safetensors file, and nothing else is loaded")
    if len(files) > 1:
        raise UserError(f"{name}: it holds {', '.join(files)}; name one, as {name}/{files[0]}")
    log.info("%s is at revision %s", name, folder.name)
    return Download(folder / files[0], folder.name)


def revision_of(name: str) -> str | None:
    """Return the commit of a model on the Hub, or nothing for any other."""
    return download(name).revision if is_on_hub(name) else None

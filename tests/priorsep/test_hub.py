"""Models named hf://…, through the real huggingface_hub and a stand-in for the Hub on loopback."""

import hashlib
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import torch
from helpers import fails, perturb, run, same_tensors, write
from reproducing import reproduce

from priorsep import UserError, export_model, load_model
from priorsep.hub import download
from priorsep.storage import describe

huggingface_hub = pytest.importorskip("huggingface_hub")
constants = pytest.importorskip("huggingface_hub.constants")
OLD = "1" * 40
NEW = "2" * 40


class Handler(BaseHTTPRequestHandler):
    """Serves the repository me/prior."""

    def answer(self):
        """Return the headers and the body, or the Hub's name for an error."""
        path = urlsplit(self.path).path.removeprefix("/api/models")
        if not path.startswith("/me/prior"):
            return "RepoNotFound"
        kind, revision, *file = map(unquote, path.split("/")[3:] or ["revision", "main"])
        commit = self.server.refs.get(revision, revision)
        if (files := self.server.commits.get(commit)) is None:
            return "RevisionNotFound"
        if kind == "revision":
            return {}, json.dumps({"id": "me/prior", "sha": commit}).encode()
        if kind == "tree":
            tree = [{"type": "file", "path": x, "size": len(files[x]), "oid": OLD} for x in files]
            return {}, json.dumps(tree).encode()
        if (body := files.get("/".join(file))) is None:
            return "EntryNotFound"
        self.server.asked.add("/".join(file))
        return {"X-Repo-Commit": commit, "ETag": hashlib.sha256(body).hexdigest()}, body

    def do_GET(self):
        answer = self.answer()
        is_error = isinstance(answer, str)
        headers, body = ({"X-Error-Code": answer}, b"") if is_error else answer
        self.send_response(404 if is_error else 200)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *args):
        pass


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """Its two commits hold different encoders of the same shape."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    address = f"http://127.0.0.1:{server.server_port}"
    for name, value in {
        "ENDPOINT": address,
        "HUGGINGFACE_CO_URL_TEMPLATE": address + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "cache"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
        "HF_HUB_DISABLE_TELEMETRY": True,
    }.items():
        monkeypatch.setattr(constants, name, value)
    model = load_model("speech-piano")
    server.commits = {}
    for commit, name in [(OLD, "old.safetensors"), (NEW, "new.safetensors")]:
        model.level *= 1.5
        export_model(model, name)
        server.commits[commit] = {"a/m.safetensors": Path(name).read_bytes(), "last.ckpt": b"code"}
    server.refs = {"main": NEW, "v1": OLD, "refs/pr/3": OLD}
    server.asked = set()
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
    download.cache_clear()


def is_same(name, file):
    return same_tensors(load_model(name).state_dict(), load_model(file).state_dict())


def test_an_address_gives_its_revision_also_offline(hub, monkeypatch):
    files = {"": "new", "/a/m.safetensors": "new", f"@{OLD}/a/m.safetensors": "old"}
    files |= dict.fromkeys(["@v1", "@refs/pr/3", "@refs%2Fpr%2F3/a/m.safetensors"], "old")
    assert not is_same("old.safetensors", "new.safetensors")
    for offline in (False, True):
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", offline)
        download.cache_clear()
        for tail, file in files.items():
            assert is_same(f"hf://me/prior{tail}", f"{file}.safetensors")
    assert hub.asked == {"a/m.safetensors"}


def test_records_and_scores_note_the_commit(hub):
    for name in ("speech", "piano", "mixture"):
        write(f"ref/a/{name}.wav")
    run("separate", "ref/a/mixture.wav", "--model", "hf://me/prior@v1", "-o", "est")
    run("evaluate", "ref", "est", "--json", "scores.json", "--no-baselines")
    flags = ["--model.models=[hf://me/prior]", "--model.scoring={baselines: [], report_items: 0}"]
    run("test", "--config", "separate/speech-piano", "--data.test_root", "ref", *flags)
    record = json.loads(Path("est/mixture/.priorsep.json").read_text())
    assert record["models"][0]["revision"] == OLD
    for path, commit in [
        ("scores.json", OLD),
        ("runs/separate-speech-piano/test/scores.json", NEW),
    ]:
        assert json.loads(Path(path).read_text())["identity"]["models"][0]["revision"] == commit


def test_a_new_commit_outdates_the_run_that_started_from_it(hub, capsys):
    run("fit", "--config", "posterior/tiny", "--trainer.max_steps", "1")
    model = load_model("runs/posterior-tiny")
    for files in hub.commits.values():
        export_model(perturb(model), "tiny.safetensors")
        files["a/m.safetensors"] = Path("tiny.safetensors").read_bytes()
    flags = {"model.init_from": "hf://me/prior", "trainer.default_root_dir": "tuned"}
    stage = {"fit": "posterior/tiny", "set": flags | {"trainer.max_steps": 1}}
    Path("e.yaml").write_text(json.dumps({"e": {"stages": [stage]}}))
    reproduce("e.yaml")
    download.cache_clear()
    reproduce("e.yaml")
    hub.refs["main"] = OLD
    download.cache_clear()
    reproduce("e.yaml", status=1)
    assert "hf://me/prior has changed" in capsys.readouterr().out


def test_only_one_export_is_taken(hub, monkeypatch):
    torch.save(
        {
            "priorsep": describe(model := load_model("old.safetensors")),
            "state_dict": model.state_dict(prefix="model."),
        },
        "real.ckpt",
    )
    assert is_same("real.ckpt", "old.safetensors")
    hub.commits[NEW]["pickle.safetensors"] = Path("real.ckpt").read_bytes()
    del hub.commits[OLD]["a/m.safetensors"]
    for name, reason in {
        "hf://me": "write hf://OWNER/REPO",
        "hf://me/prior/last.ckpt": "not an export",
        "hf://me/prior/pickle.safetensors": "not a priorsep model",
        "hf://me/prior": "holds a/m.safetensors, pickle.safetensors; name one",
        "hf://me/prior@v1": "no .safetensors file",
        "hf://me/prior@v9": "Revision Not Found",
        "hf://me/prior/b.safetensors": "Entry Not Found",
        "hf://me/other": "Repository Not Found",
    }.items():
        with pytest.raises(UserError, match=f"^{name}.*{reason}"):
            load_model(name)
    assert "last.ckpt" not in hub.asked
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    assert "priorsep[hub]" in fails("sample", "--model", "hf://me/prior@v2")


def test_the_hub_reads_the_card_and_a_users_readme_stays():
    command = ["export", "piano-diffusion", "-o", "up/piano.safetensors", "--card", "--overwrite"]
    run(*command)
    run(*command)
    card = huggingface_hub.ModelCard.load("up/README.md")
    assert (card.data.library_name, card.data.pipeline_tag) == ("priorsep", "audio-to-audio")
    assert "diffusion" in card.data.tags
    assert "for piano at 16,000 Hz" in card.text and "REPO/piano.safetensors" in card.text
    Path("up/README.md").write_text("Mine")
    assert "README.md was changed" in fails(*command)
    assert Path("up/README.md").read_text() == "Mine"

from dataclasses import dataclass

import pytest
from probes import ask

from datamodules import ToyData
from datamodules.feeds import FEEDS, Feed
from lightning_modules.command_line import program
from priorsep.data import DataRequest


def asked(request, **settings):
    data = ToyData(crop_length=64, test_length=64, batch_size=2, **settings)
    return ask(data, request)


@pytest.mark.parametrize(
    ("sources", "trained", "tested"),
    [
        ((), ["saw"], ["sine", "saw"]),
        (("square",), ["square"], ["sine", "square"]),
        (("triangle", "square"), ["triangle", "square"], ["triangle", "square"]),
    ],
)
def test_a_request_replaces_the_choice_of_sources(sources, trained, tested):
    data = asked(DataRequest(sources=sources), source="saw", sources=["sine"])
    assert data.training_sources == trained
    assert data.sources == tested


@pytest.mark.slow
def test_a_module_leaves_the_data_as_it_was_configured(runs):
    flags = ["--trainer.enable_progress_bar", "false", "--data.source", "saw"]
    data = program.run(["test", "--config", "separate/contrastive-tiny", *flags]).datamodule
    assert data.training_sources == ["saw", "square"]
    assert data.source == "saw"


def test_a_new_kind_of_content_needs_only_its_feed(monkeypatch):
    @dataclass
    class Longer:
        factor: int

    class LongerFeed(Feed):
        def examples(self, split, length):
            return super().examples(split, self.content.factor * length)

    monkeypatch.setitem(FEEDS, Longer, LongerFeed)
    data = asked(DataRequest(content=Longer(factor=3)))
    assert next(iter(data.val_dataloader()))["length"] == 192

from pathlib import Path

import pytest
from helpers import fails

from priorsep.corpora import CORPORA


@pytest.mark.parametrize("corpus", CORPORA)
def test_a_wrong_root_says_what_was_expected(corpus):
    Path("empty").mkdir()
    for root in ("empty", "missing"):
        message = fails("inspect", corpus, root)
        assert root in message and "expected" in message and message.count("\n") == 1

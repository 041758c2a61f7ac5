import numpy as np
import pytest

from datamodules.generated.background import Background


@pytest.mark.parametrize(
    ("edition", "levels"),
    [
        (1, [0.966, 0.936, 1.543, 0.959, 1.042, 1.109, 1.156, 1.271]),
        (2, [1.402, 0.863, 0.0, 0.954, 0.754, 1.076, 1.193, 1.688]),
    ],
)
def test_each_edition_of_the_background_is_the_one_that_its_models_heard(edition, levels):
    bank = Background("train", 16000, edition=edition)
    rng = np.random.default_rng(0)
    audio = np.concatenate([bank.draw(16000, rng)[0] for _ in range(8)])
    np.testing.assert_allclose(audio.std(1), levels, rtol=1e-2, atol=1e-3)


def test_a_stored_background_is_the_generated_one_and_is_made_once(tmp_path, monkeypatch):
    monkeypatch.setattr("datamodules.generated.background.VOICES", 5)

    def draws(bank):
        rng = np.random.default_rng(0)
        return np.stack([bank.draw(3000, rng)[0] for _ in range(10)])

    wanted = draws(Background("train", 4000))
    assert np.array_equal(draws(Background("train", 4000, tmp_path)), wanted)
    monkeypatch.setattr("datamodules.generated.background._voice", None)
    assert np.array_equal(draws(Background("train", 4000, tmp_path)), wanted)

import torch

from datamodules import ToyData


def test_toy_waves_and_their_mixture():
    data = ToyData(test_length=14700, lowest_key=49, highest_key=49)
    item = data.test_set()[0]
    assert data.sources == ["sine", "saw", "square", "triangle"]
    torch.testing.assert_close(item["mixture"], item["sources"].mean(1))
    peaks = item["sources"][0].abs().amax(1)
    assert ((peaks > 0.79) & (peaks <= 1)).all()
    spectra = torch.fft.rfft(item["sources"][0]).abs()
    harmonics = spectra[:, [880, 1320]] / spectra[:, [440]]
    wanted = torch.tensor([[0, 0], [1 / 2, 1 / 3], [0, 1 / 3], [0, 1 / 9]])
    torch.testing.assert_close(harmonics, wanted, atol=0.01, rtol=0)


def test_only_training_data_depends_on_the_seed(monkeypatch):
    seen = []
    for seed in "01":
        monkeypatch.setenv("PL_GLOBAL_SEED", seed)
        data = ToyData(crop_length=64, test_length=64, batch_size=1)
        loaders = (data.train_dataloader(), data.val_dataloader(), data.test_dataloader())
        seen.append([next(iter(loader))["sources"] for loader in loaders])
    assert list(map(torch.equal, *seen)) == [False, True, True]
    assert not torch.equal(seen[0][1], seen[0][2])

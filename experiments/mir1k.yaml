# Every family on MIR-1K (--value mir1k=PATH), with its small recipe and one fixed set of test pieces.
.data: &data {data: datamodules.Mir1kData, data.root: "${mir1k}"}
.pieces: &pieces {<<: *data, data.test_items: 24, data.test_length: 64000}
.sources: &sources {source: [vocals, accompaniment]}

instglow:
  stages:
    - fit: instglow/small
      each: *sources
      set: {<<: *data, data.source: "${source}"}
    - test: separate/instglow-small
      title: InstGlow
      set: {<<: *pieces, model.models: [runs/instglow-small-vocals, runs/instglow-small-accompaniment]}

predictor:
  stages:
    - fit: predictor/small-folder
      set: {<<: *data, data.source: vocals, model.network.channels: 256}
    - fit: predictor/small-folder
      beside: true
      set: {<<: *data, data.source: accompaniment, model.network.channels: 1024, data.crop_length: 32768, data.batch_size: 2}
    - test: separate/predictor-small-folder
      title: Predictor + Langevin
      set: {<<: *pieces, model.models: [runs/predictor-small-folder-vocals, runs/predictor-small-folder-accompaniment]}

flow:
  stages:
    - fit: flow/small-folder
      each: *sources
      set: {<<: *data, data.source: "${source}"}
    - test: separate/flow-small-folder
      title: Flow + Langevin
      set: {<<: *pieces, model.models: [runs/flow-small-folder-vocals, runs/flow-small-folder-accompaniment]}

lqvae:
  stages:
    - {fit: lqvae/small-folder, set: {<<: *data, trainer.default_root_dir: runs/lqvae-mir1k}}
    - fit: transformer/small-folder
      each: *sources
      set: {<<: *data, data.source: "${source}", model.codec: runs/lqvae-mir1k}
    - test: separate/lqvae-small-folder
      title: LQ-VAE
      set: {<<: *pieces, model.models: [runs/transformer-small-folder-vocals, runs/transformer-small-folder-accompaniment]}

remix:
  stages:
    - {fit: posterior/small, set: {<<: *data, trainer.default_root_dir: runs/posterior-mir1k}}
    - test: posterior/small
      title: Remix encoder
      set: {<<: *pieces, ckpt_path: runs/posterior-mir1k}

contrastive:
  stages:
    - fit: contrastive/small
      set: {<<: *data, data.source: vocals, model.network.against: [accompaniment]}
    - fit: contrastive/small
      beside: true
      set: {<<: *data, data.source: accompaniment, model.network.against: [vocals]}
    - test: separate/contrastive-small
      title: Contrastive
      set: {<<: *pieces, model.models: [runs/contrastive-small-vocals, runs/contrastive-small-accompaniment]}

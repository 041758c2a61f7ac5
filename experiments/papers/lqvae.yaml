# Mancusi et al. (2021).
.tiny-fit: &tiny-fit
  data: datamodules.FolderData
  trainer.max_steps: 2
  trainer.log_every_n_steps: 1
  data.crop_length: 2048
  data.batch_size: 2
  data.validation_items: 2
  data.num_workers: 0
.tiny-test: &tiny-test
  data: datamodules.FolderData
  data.test_items: 1
  data.test_length: 2048
  model.solver.candidates: 3
  model.scoring.baselines: [mixture, oracles]

.codec: &codec
  fit: lqvae/paper
  set: {data.root: "${slakh}"}
  tiny: {<<: *tiny-fit, model.network: {blocks: 1, width: 4, dimension: 4, codes: 16}}
.priors: &priors
  fit: transformer/paper
  set: {data.source: "${source}", data.root: "${slakh}"}
  tiny: {<<: *tiny-fit, model.network: {context: 32, layers: 1, width: 8, attention: 8, hidden: 8}, model.token_hours: 0.0001}
.pair: &pair
  test: separate/lqvae-paper
  title: ${first} + ${second}
  set: {model.models: ["runs/transformer-paper-${first}", "runs/transformer-paper-${second}"], data.root: "${slakh}"}
  tiny: *tiny-test

tables-1-2:
  tiny_needs: ["data:toy-stems"]
  tiny_values: &tiny-values {slakh: data/toy-stems, drums_piano: data/toy-stems/test}
  stages:
    - *codec
    - {<<: *priors, each: {source: [drums, bass, guitar]}}
    - {<<: *pair, each: {first: [drums], second: [bass, guitar]}}
    - {<<: *pair, each: {first: [guitar], second: [bass]}}

# The latents' scale differs between codecs, so the authors' σ = 0.4 need not suit this one. Choose σ
# here, on validation songs, and set it in separate/lqvae-paper.
sigma:
  tiny_needs: ["data:toy-stems"]
  tiny_values: *tiny-values
  stages:
    - *codec
    - {<<: *priors, each: {source: [drums, bass]}}
    - test: separate/lqvae-paper
      title: drums + bass on validation songs, σ = ${sigma}
      each: {sigma: [0.1, 0.4, 1.6]}
      set: {model.solver.sigma: "${sigma}", data.root: "${slakh}", data.test_split: validation, data.test_items: 30}
      tiny: {<<: *tiny-test, model.solver.other_alphas: null, model.scoring.baselines: [], model.scoring.decoded_references: false}

table-3:
  tiny_needs: ["data:toy-stems"]
  tiny_values: *tiny-values
  stages:
    - *codec
    - {<<: *priors, each: {source: [drums, piano]}}
    - test: separate/lqvae-paper-drums-piano
      title: drums + piano
      set: {data.test_root: "${drums_piano}"}
      tiny: *tiny-test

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
  set: &prior {data.source: "${source}", data.root: "${slakh}", separation.partners: [runs/transformer-paper-drums], separation.solver: {candidates: 16}}
  tiny: {<<: *tiny-fit, model.network: {context: 32, layers: 1, width: 8, attention: 8, hidden: 8}, model.token_hours: 0.0001}
.pair: &pair
  test: separate/lqvae-paper
  title: ${first} + ${second}
  overlays: [runs/lqvae-sigma.yaml]
  set: {model.models: ["runs/transformer-paper-${first}", "runs/transformer-paper-${second}"], data.root: "${slakh}"}
  tiny: *tiny-test

priors:
  tiny_needs: ["data:toy-stems"]
  tiny_values: &tiny-values {slakh: data/toy-stems, drums_piano: data/toy-stems/test}
  stages:
    - *codec
    - {<<: *priors, each: {source: [drums]}, set: {<<: *prior, separation.partners: [runs/transformer-paper-bass]}}
    - {<<: *priors, each: {source: [bass, guitar]}, beside: true}

# The latents' scale differs between codecs, so the authors' σ = 0.4 need not suit this one.
sigma:
  needs: [priors]
  tiny_values: *tiny-values
  stages:
    - test: separate/lqvae-paper
      title: drums + bass on validation songs, σ = ${sigma}
      each: {sigma: [0.1, 0.4, 1.6]}
      set: {model.solver.sigma: "${sigma}", data.root: "${slakh}", data.test_split: validation, data.test_items: 30}
      tiny: {<<: *tiny-test, model.solver.other_alphas: null, model.scoring.baselines: [], model.scoring.decoded_references: false}
    - script: choose_setting.py
      args: [runs/lqvae-sigma.yaml, sigma, museval_sdr, runs/results/lqvae-sigma-sigma-0.1, runs/results/lqvae-sigma-sigma-0.4, runs/results/lqvae-sigma-sigma-1.6]

tables-1-2:
  needs: [sigma]
  tiny_values: *tiny-values
  stages:
    - {<<: *pair, each: {first: [drums], second: [bass, guitar]}}
    - {<<: *pair, each: {first: [guitar], second: [bass]}}

table-3:
  needs: [sigma]
  tiny_values: *tiny-values
  stages:
    - {<<: *priors, each: {source: [piano]}}
    - test: separate/lqvae-paper-drums-piano
      title: drums + piano
      overlays: [runs/lqvae-sigma.yaml]
      set: {data.test_root: "${drums_piano}"}
      tiny: *tiny-test

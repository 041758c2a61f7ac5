# Zhu et al. (2022).
.tiny-fit: &tiny-fit
  data: datamodules.FolderData
  trainer.max_steps: 2
  trainer.log_every_n_steps: 1
  data.crop_length: 2048
  data.batch_size: 2
  data.validation_items: 2
  data.num_workers: 0
.tiny-glow: &tiny-glow {<<: *tiny-fit, model.network: {flows: 1, layers: 1, width: 4}}
.tiny-data: &tiny-data {data: datamodules.FolderData, data.test_items: 1, data.test_length: 4096, data.num_workers: 0}
.tiny-test: &tiny-test {<<: *tiny-data, model.scoring.baselines: [mixture], model.scoring.silent_energy: 0.06} # 20, scaled to the length.

musdb:
  tiny_needs: ["data:toy-stems"]
  tiny_values: &tiny-values {musdb: data/toy-stems, slakh: data/toy-stems}
  stages:
    - &musdb-priors
      fit: instglow/paper-musdb
      each: {source: [vocals, bass, drums, other]}
      set:
        data.source: ${source}
        data.root: ${musdb}
        separation.partners: [runs/instglow-paper-musdb-bass, runs/instglow-paper-musdb-drums]
      tiny: *tiny-glow
    - test: instglow/paper-musdb
      title: NLLs of each source under each prior
      set:
        ckpt_path: runs/instglow-paper-musdb-vocals/checkpoints/last.ckpt
        model.compare_with:
          - runs/instglow-paper-musdb-bass/checkpoints/last.ckpt
          - runs/instglow-paper-musdb-drums/checkpoints/last.ckpt
          - runs/instglow-paper-musdb-other/checkpoints/last.ckpt
        data.root: ${musdb}
      tiny: *tiny-data
    - test: separate/instglow-paper-musdb
      title: InstGlow on MUSDB18, γ = ${gamma}
      each: {gamma: [0, 0.001]}
      set: {model.solver.gamma: "${gamma}", data.root: "${musdb}"}
      tiny: {<<: *tiny-test, model.solver.steps: 2}

slakh:
  tiny_needs: ["data:toy-stems"]
  tiny_values: *tiny-values
  stages:
    - {<<: *musdb-priors, each: {source: [bass, drums]}}
    - fit: instglow/paper-slakh
      each: {source: [guitar, piano]}
      set: {data.source: "${source}", data.root: "${slakh}", separation.partners: [runs/instglow-paper-slakh-guitar, runs/instglow-paper-slakh-piano]}
      tiny: *tiny-glow
    - test: separate/instglow-paper-slakh
      title: InstGlow on Slakh2100, γ = ${gamma}
      each: {gamma: [0, 0.001]}
      set: {model.solver.gamma: "${gamma}", data.root: "${slakh}"}
      tiny: {<<: *tiny-test, model.solver.steps: 2}

lqvae:
  tiny_needs: ["data:toy-stems"]
  tiny_values: *tiny-values
  stages:
    - fit: lqvae/paper-musdb
      set: {data.root: "${musdb}"}
      tiny: {<<: *tiny-fit, model.network: {blocks: 1, width: 4, dimension: 4, codes: 16}}
    - fit: transformer/paper-musdb
      each: {source: [vocals, accompaniment]}
      set:
        data.source: ${source}
        data.root: ${musdb}
        separation.partners: [runs/transformer-paper-musdb-vocals, runs/transformer-paper-musdb-accompaniment]
        separation.solver: {candidates: 16}
      tiny: {<<: *tiny-fit, model.network: {context: 32, layers: 1, width: 8, attention: 8, hidden: 8}, model.token_hours: 0.0001}
    - test: separate/lqvae-paper-musdb
      title: LQ-VAE on MUSDB18
      set: {data.root: "${musdb}"}
      tiny: {<<: *tiny-test, model.solver.candidates: 2}

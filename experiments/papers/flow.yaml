# Frank (2020).
.tiny-fit: &tiny-fit
  model.network: {blocks: 3, flows: 1, layers: 1, width: 4}
  trainer.max_steps: 2
  trainer.log_every_n_steps: 1
  data.crop_length: 256
  data.batch_size: 2
  data.validation_items: 2
  data.num_workers: 0
.tiny-test: &tiny-test {data.test_items: 1, data.test_length: 256, data.num_workers: 0}
.scored: &scored {separation.partners: [], separation.solver: {steps: 100}, separation.seconds: 0.5}
.toy-stems: &toy-stems {data: datamodules.FolderData, data.sources: [drums, bass, other, vocals]}

toy-priors:
  stages:
    - {fit: flow/paper, set: *scored, tiny: *tiny-fit}

toy:
  needs: [toy-priors]
  stages:
    - {script: figures/draw_flow_figures.py, args: [curves, runs/figures/flow-12.png, runs/flow-paper]}
    - {script: figures/draw_flow_figures.py, args: [samples, runs/figures/flow-14.png, runs/flow-paper]}
    - test: separate/flow-paper
      title: Langevin sampling, noiseless priors
      tiny: {<<: *tiny-test, model.solver.steps: 3, model.scoring.nmf_seconds: 1}

noise:
  needs: [toy-priors]
  stages:
    - fit: flow/paper-noise
      each: {level: [0.01, 0.027, 0.077, 0.129, 0.359]}
      set: {model.network.noise_level: "${level}", trainer.default_root_dir: "runs/flow-${level}", <<: *scored}
      tiny: *tiny-fit
    - script: figures/draw_flow_figures.py
      args: [curves, runs/figures/flow-16.png, runs/flow-0.01, runs/flow-0.027, runs/flow-0.077, runs/flow-0.129, runs/flow-0.359]
    - test: flow/paper
      title: Likelihoods at six noise levels
      set:
        ckpt_path: runs/flow-paper
        model.compare_with: &levels [runs/flow-0.01, runs/flow-0.027, runs/flow-0.077, runs/flow-0.129, runs/flow-0.359]
      tiny: *tiny-test
    - test: separate/flow-paper
      title: Langevin sampling, fine-tuned priors
      set: {model.models: *levels, model.solver.schedule: annealed, model.solver.levels: 5}
      tiny: {<<: *tiny-test, model.solver.steps: 5, model.scoring.nmf_seconds: 1}

musdb:
  tiny_needs: ["data:toy-stems"]
  tiny_values: {musdb: data/toy-stems}
  stages:
    - {fit: flow/paper-musdb, set: {data.root: "${musdb}", <<: *scored}, tiny: {<<: [*toy-stems, *tiny-fit]}}
    - {script: figures/draw_flow_figures.py, args: [curves, runs/figures/flow-13.png, runs/flow-paper-musdb]}
    - test: flow/paper-musdb
      title: Likelihoods on MUSDB18
      set: {ckpt_path: runs/flow-paper-musdb, data.root: "${musdb}"}
      tiny: {<<: [*toy-stems, *tiny-test]}

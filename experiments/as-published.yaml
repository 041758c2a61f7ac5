# Each paper's own network, loss and solver, with its size and its training cut down to a CPU's.
.toy-pair: &toy-pair {data.test_items: 24, data.test_length: 2048}
.mir1k: &mir1k {data: datamodules.Mir1kData, data.root: "${mir1k}"}
.pieces: &pieces {<<: *mir1k, data.test_items: 24, data.test_length: 64000}
.rejection: &rejection
  model.models: [runs/lqvae-published-saw, runs/lqvae-published-square]
  model.solver.search: sample
  model.solver.likelihood: gaussian
  model.solver.candidates: 64
  model.solver.alpha: 0

flow:
  stages:
    - fit: flow/paper
      set:
        model.network: {flows: 2, layers: 4, width: 16}
        model.optimization.lr: 1.0e-3
        data.sources: [saw, square]
        data.crop_length: 1024
        data.num_workers: 0
        trainer.max_steps: 2000
        trainer.default_root_dir: runs/flow-published
    - test: separate/flow-paper
      title: Flow + SGLD
      set: {<<: *toy-pair, model.models: [runs/flow-published], model.solver.weights: [0.5, 0.5]}

predictor:
  stages:
    - {fit: predictor/small-published, each: {source: [saw, square]}, set: {data.source: "${source}"}}
    - test: separate/predictor-small
      title: DPSS
      set:
        <<: *toy-pair
        model.models: [runs/predictor-small-published-saw, runs/predictor-small-published-square]
        model.solver: {class_path: priorsep.solvers.Langevin, init_args: {steps: 1500, eta: 90, rate: 0.3, clip: null, constraint: gaussian, max_noise_level: null}}
        model.exact_sum: false

instglow:
  stages:
    - fit: instglow/paper-musdb
      each: {source: [vocals, accompaniment]}
      overlays: [fast/instglow]
      set:
        <<: *mir1k
        data.source: ${source}
        model.network: {flows: 4, layers: 2, width: 64}
        data.sample_rate: 16000
        data.crop_length: 16384
        data.batch_size: 8
        data.steps_per_epoch: 1000
        data.num_workers: 0
        trainer.max_steps: 1000
        trainer.default_root_dir: runs/instglow-published-${source}
    - test: separate/instglow-medium
      title: InstGlow-MLE
      set:
        <<: *pieces
        data.level_db: null
        model.models: [runs/instglow-published-vocals, runs/instglow-published-accompaniment]
        model.solver: {class_path: priorsep.solvers.LatentSearch, init_args: {steps: 150, lr: 0.01, gamma: 0, output: phase, gain: 1}}

lqvae:
  stages:
    - fit: lqvae/paper
      set:
        data: datamodules.ToyData
        data.sources: [saw, square]
        data.sample_rate: 14700
        data.crop_length: 1024
        data.num_workers: 0
        model.network: {strides: [2, 2, 2], blocks: 2, dimension: 16, codes: 256}
        model.optimization: {lr: 2.0e-3, schedule: cosine, warmup_steps: 30}
        trainer.max_steps: 1500
        trainer.default_root_dir: runs/lqvae-published
    - fit: transformer/small
      each: {source: [saw, square]}
      set: {data.source: "${source}", model.codec: runs/lqvae-published, trainer.default_root_dir: "runs/lqvae-published-${source}"}
    - test: separate/lqvae-small
      title: σ = ${sigma}
      each: {sigma: [0.025, 0.1, 0.4, 1.6]}
      set: {<<: *rejection, model.solver.sigma: "${sigma}", data.test_split: validation, data.test_items: 8, model.scoring.baselines: []}
    - script: choose_setting.py
      args: [runs/sigma.yaml, sigma, si_sdri, runs/results/as-published-lqvae-sigma-0.025, runs/results/as-published-lqvae-sigma-0.1,
             runs/results/as-published-lqvae-sigma-0.4, runs/results/as-published-lqvae-sigma-1.6]
    - {test: separate/lqvae-small, title: LQ-VAE, overlays: [runs/sigma.yaml], set: *rejection}

dds:
  needs: ["data:pianos"]
  stages:
    - fit: dds/small
      set:
        data.root: data/pianos
        data.test_piano: MuseGrand
        model.network.rotate: true
        model.dither: 0
        model.independence.adversary_steps: 5
        trainer.default_root_dir: runs/dds-published
    - test: dds/small
      title: DDS-3
      set:
        data.root: data/pianos
        data.test_root: ${samples}/maps
        data.test_subset: MUS
        data.test_length: 160000
        ckpt_path: runs/dds-published
        model.search: {latent_lr: 5.0e-3, whole: true, likelihood_weight: 1.0e-4, per_frame: true, relu: true}
        model.comparison: {methods: [NMF, DDS-3], normalise: false}

isdm:
  stages:
    - fit: diffusion/small
      each: {source: [vocals, accompaniment]}
      set: {<<: *mir1k, data.source: "${source}", data.augmentation.speed: 0.25, model.network.shaped_share: 0, trainer.default_root_dir: "runs/isdm-${source}"}
    - test: separate/diffusion-medium
      title: ISDM
      set: {<<: *pieces, model.models: [runs/isdm-vocals, runs/isdm-accompaniment], model.solver: {method: isdm, steps: 150, churn: 40}}

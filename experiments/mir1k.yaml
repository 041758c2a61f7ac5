# Every family on MIR-1K (--value mir1k=PATH), tested on one fixed set of pieces.
.data: &data {data: datamodules.Mir1kData, data.root: "${mir1k}"}
.pieces: &pieces {<<: *data, data.test_items: 24, data.test_length: 64000}
.sources: &sources {source: [vocals, accompaniment]}

instglow:
  stages:
    - fit: instglow/medium
      each: {<<: *sources, steps: [175, 700, 2100]}
      set: {<<: *data, data.source: "${source}", trainer.max_steps: "${steps}", trainer.default_root_dir: "runs/instglow-${steps}-${source}"}
    - test: separate/instglow-medium
      title: InstGlow, ${steps} steps
      each: {steps: [175, 700, 2100]}
      set:
        <<: *pieces
        model.models: ["runs/instglow-${steps}-vocals", "runs/instglow-${steps}-accompaniment"]
        model.solver.mask_power: 1.7
        model.scoring.mask_power: 1.7

predictor:
  stages:
    - fit: predictor/medium
      each: {<<: *sources, steps: [125, 500, 2000]}
      set: {<<: *data, data.source: "${source}", trainer.max_steps: "${steps}", trainer.default_root_dir: "runs/predictor-${steps}-${source}"}
    - test: separate/predictor-singing
      title: Predictor + Langevin, ${steps} steps
      each: {steps: [125, 500, 2000]}
      set: {<<: *pieces, model.models: ["runs/predictor-${steps}-vocals", "runs/predictor-${steps}-accompaniment"]}

elbo:
  needs: [predictor]
  stages:
    - {fit: posterior/medium-elbo, set: {<<: *data, model.priors: [runs/predictor-2000-vocals, runs/predictor-2000-accompaniment]}}
    - {command: export, args: [runs/posterior-medium-elbo, -o, runs/elbo.safetensors, --overwrite]}
    - test: separate/speech-piano
      title: ELBO under predictors
      set: {<<: *pieces, model.models: [runs/elbo.safetensors]}

diffusion:
  stages:
    - fit: diffusion/small
      each: {<<: *sources, seed: [0, 1, 2]}
      set:
        <<: *data
        data.source: ${source}
        data.augmentation.speed: 0.25
        seed_everything: ${seed}
        trainer.default_root_dir: runs/diffusion-${seed}-${source}
    - test: separate/diffusion-medium
      title: Diffusion, seed ${seed}
      each: {seed: [0, 1, 2]}
      set: {<<: *pieces, model.models: ["runs/diffusion-${seed}-vocals", "runs/diffusion-${seed}-accompaniment"]}

elbo-diffusion:
  needs: [diffusion]
  stages:
    - fit: posterior/medium-diffusion
      each: {seed: [0, 1, 2]}
      set:
        <<: *data
        model.priors: [runs/diffusion-1-vocals, runs/diffusion-1-accompaniment]
        seed_everything: ${seed}
        trainer.default_root_dir: runs/elbo-diffusion-${seed}
    - test: separate/speech-piano
      title: ELBO under diffusion priors, seed ${seed}
      each: {seed: [0, 1, 2]}
      set: {<<: *pieces, model.models: ["runs/elbo-diffusion-${seed}/checkpoints/last.ckpt"]}

flow:
  stages:
    - fit: flow/medium
      each: *sources
      set: {<<: *data, data.source: "${source}"}
    - test: separate/flow-medium
      title: Flow + Langevin
      set: {<<: *pieces, model.models: [runs/flow-medium-vocals, runs/flow-medium-accompaniment]}

lqvae:
  stages:
    - {fit: lqvae/medium, set: {<<: *data, trainer.default_root_dir: runs/lqvae-mir1k}}
    - fit: transformer/medium
      each: *sources
      set: {<<: *data, data.source: "${source}", model.codec: runs/lqvae-mir1k}
    - test: separate/lqvae-medium
      title: LQ-VAE
      set: {<<: *pieces, model.models: [runs/transformer-medium-vocals, runs/transformer-medium-accompaniment]}

remix:
  stages:
    - {fit: posterior/small, set: {<<: *data, trainer.default_root_dir: runs/posterior-mir1k}}
    - test: posterior/small
      title: Remix encoder
      set: {<<: *pieces, ckpt_path: runs/posterior-mir1k}

contrastive:
  stages:
    - fit: contrastive/small
      set: {<<: *data, data.source: vocals, model.network.against: [accompaniment], trainer.max_steps: 400}
    - fit: contrastive/small
      beside: true
      set: {<<: *data, data.source: accompaniment, model.network.against: [vocals], trainer.max_steps: 400}
    - test: separate/contrastive-small
      title: Contrastive
      set: {<<: *pieces, model.models: [runs/contrastive-small-vocals, runs/contrastive-small-accompaniment]}

# Frank (2020): the posterior encoder, which the thesis proposes but reports no score for.
# Its priors are the runs of papers/flow, so whichever experiment comes second finds them trained.
.tiny-fit: &tiny-fit
  trainer.max_steps: 2
  trainer.log_every_n_steps: 1
  data.crop_length: 256
  data.batch_size: 2
  data.validation_items: 2
  data.num_workers: 0

toy:
  needs: ["papers/flow:toy-priors"]
  stages:
    - fit: flow/paper-noise
      set: {model.network.noise_level: "0.359", trainer.default_root_dir: runs/flow-0.359}
      tiny: {<<: *tiny-fit, model.network: {blocks: 3, flows: 1, layers: 1, width: 4}}
    - fit: posterior/paper
      tiny: {<<: *tiny-fit, model.network: {stacks: 1, layers: 1, width: 4}}
    - test: posterior/paper
      title: Posterior encoder, trained by the ELBO
      set: {ckpt_path: runs/posterior-paper}
      tiny: {data.test_items: 1, data.test_length: 256, data.num_workers: 0, model.scoring.nmf_seconds: 1}

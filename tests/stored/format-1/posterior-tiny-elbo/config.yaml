# lightning.pytorch==2.6.6
seed_everything: 0
trainer:
  accelerator: auto
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: null
  logger: null
  callbacks: null
  fast_dev_run: false
  max_epochs: null
  min_epochs: null
  max_steps: 20
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 1
  log_every_n_steps: 5
  enable_checkpointing: null
  enable_progress_bar: false
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: false
  use_distributed_sampler: false
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: runs/posterior-tiny-elbo
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: lightning_modules.PosteriorModule
  init_args:
    network:
      objective: elbo
      backbone: wavenet
      stacks: 1
      layers: 3
      width: 8
      activation: silu
      squeeze: 2
      windows:
      - 2048
      - 512
      hop: 256
    priors:
    - runs/flow-tiny
    elbo:
      mixture_noise: 0.1
      noise_level: 0.2
      start_factor: 2.0
      anneal_steps: 10
      kl_warmup_steps: 4
    scoring:
      baselines:
      - mixture
      - nmf
      - irm
      nmf_seconds: 2.0
      irm_seconds: 0.1
      museval_window: null
      accompaniment: false
      report_items: 32
      save_audio: false
    optimization:
      optimizer: adamw
      lr: 0.003
      schedule: cosine
      steps: 20
      warmup_steps: 2
      final_lr: 0.0
      stairs: 5
      stair_factor: 0.6
      beta2: 0.999
      weight_decay: 0.0
    init_from: null
data:
  class_path: datamodules.ToyData
  init_args:
    sample_rate: 14700
    lowest_key: 1
    highest_key: 65
    source: null
    sources: null
    crop_length: 256
    batch_size: 2
    steps_per_epoch: 10
    validation_items: 5
    test_items: 3
    test_length: 1024
    augmentation:
      gain_db: 0.0
      speed: 0.0
      equaliser_db: 0.0
      reverb: 0.0
      pause: 0.0
    pieces: 1
    num_workers: 0
    cache_dir: null
checkpoint:
  every_n_steps: null
  every_minutes: 15.0
  monitor: val/loss
  requeue: true
wandb:
  mode: null
  project: null
  entity: null
  name: null
fast_math: false
ckpt_path: null

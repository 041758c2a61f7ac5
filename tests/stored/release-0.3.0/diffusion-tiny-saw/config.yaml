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
  gradient_clip_val: 1.0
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
  default_root_dir: diffusion-tiny-saw
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: lightning_modules.DiffusionModule
  init_args:
    network:
      stacks: 1
      layers: 1
      width: 8
      windows:
      - 512
      - 256
      hop: 128
      min_noise_db: -30.0
      max_noise_db: 25.0
      shaped_share: 0.85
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
    source: saw
    sources:
    - saw
    - square
    crop_length: 1024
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
      absent: 0.0
      clipping: 0.0
      reverb_db: 0.0
      small_device: 0.0
      limiting: 0.0
      lossy: 0.0
      place: 0.0
      width: 0.0
      doubling: 0.0
      downmix: 0.0
    pieces: 1
    num_workers: 0
    cache_dir: null
    test_split: test
    channels: 1
checkpoint:
  every_n_steps: null
  every_minutes: 15.0
  monitor: val/loss
  requeue: true
  mode: null
  min_minutes: 5.0
wandb:
  mode: disabled
  project: null
  entity: null
  name: null
fast_math: false
split_batch: false
compile: false
ckpt_path: null

# The bundled models that train on the solos of `prepare_solos.py`. `--value sets=PATH` is the folder of public sets.
.solo: &solo {data.root: data/solos, data.sources: ["${source}"], data.source: "${source}"}

solos:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/solos]}

band:
  needs: [solos]
  stages:
    - {fit: posterior/band, set: {data.root: data/solos}}
    - {fit: posterior/band-stereo, set: {data.root: data/solos, model.init_from: runs/posterior-band/checkpoints/last.ckpt}}
    - fit: posterior/band-stereo
      set: &stereo
        data.root: data/solos
        data.sums: {drums+bass+other: 0.35}
        data.augmentation.small_device: 0.15
        data.augmentation.lossy: 0.05
        data.augmentation.downmix: 0.45
        model.init_from: runs/posterior-band-stereo/checkpoints/last.ckpt
        model.optimization.lr: 1.2e-3
        seed_everything: 1
        trainer.default_root_dir: runs/posterior-band-stereo-2
    - fit: posterior/band-stereo
      set:
        <<: *stereo
        model.init_from: runs/posterior-band-stereo-2/checkpoints/last.ckpt
        model.optimization.lr: 1.5e-3
        seed_everything: 2
        trainer.max_steps: 3000
        trainer.default_root_dir: runs/posterior-band-stereo-3
    - fit: posterior/band-stereo
      set:
        <<: *stereo
        data.augmentation.absent: 0.11
        model.init_from: runs/posterior-band-stereo-3/checkpoints/last.ckpt
        model.optimization.lr: 1.0e-3
        seed_everything: 3
        trainer.max_steps: 2400
        trainer.default_root_dir: runs/posterior-band-stereo-4
    - fit: posterior/band-stereo
      set: &fewer_sums
        <<: *stereo
        data.sums: {drums+bass+other: 0.25}
        data.augmentation.absent: 0.09
        model.init_from: runs/posterior-band-stereo-4/checkpoints/last.ckpt
        model.optimization.lr: 1.5e-3
        seed_everything: 4
        trainer.max_steps: 4000
        trainer.default_root_dir: runs/posterior-band-stereo-5
    - fit: posterior/band-stereo
      set: &larger_batch
        <<: *fewer_sums
        data.batch_size: 6
        model.init_from: runs/posterior-band-stereo-5/checkpoints/last.ckpt
        model.optimization.lr: 1.0e-3
        seed_everything: 5
        trainer.max_steps: 2100
        trainer.default_root_dir: runs/posterior-band-stereo-6
    - fit: posterior/band-stereo
      set:
        <<: *larger_batch
        model.init_from: runs/posterior-band-stereo-6/checkpoints/last.ckpt
        model.optimization.lr: 2.0e-4
        seed_everything: 6
        trainer.max_steps: 300
        trainer.default_root_dir: runs/posterior-band-stereo-7
    - {command: export, args: [runs/posterior-band-stereo-7/checkpoints/last.ckpt, -o, runs/band.safetensors, --half, --overwrite]}
    - test: separate/band
      title: band
      set: {model.models: [runs/band.safetensors], data.root: data/solos, data.test_root: "${samples}/band-dev"}

speech-background:
  needs: [solos]
  stages:
    - {fit: posterior/speech-background, set: {data.root: data/solos}}
    - {fit: posterior/speech-background-rooms, set: {data.root: data/solos, model.init_from: runs/posterior-speech-background/checkpoints/last.ckpt}}
    - fit: posterior/speech-background-rooms
      set:
        data.root: data/solos
        data.augmentation.absent: 0.1
        model.init_from: runs/posterior-speech-background-rooms/checkpoints/last.ckpt
        model.optimization.lr: 1.8e-3
        seed_everything: 1
        trainer.max_steps: 9000
        trainer.default_root_dir: runs/posterior-speech-background-rooms-2
    - fit: posterior/speech-background-rooms
      set:
        data.root: data/solos
        data.augmentation.absent: 0.12
        model.init_from: runs/posterior-speech-background-rooms-2/checkpoints/last.ckpt
        model.optimization.lr: 1.5e-3
        seed_everything: 2
        trainer.max_steps: 7500
        trainer.default_root_dir: runs/posterior-speech-background-rooms-3
    - {command: export, args: [runs/posterior-speech-background-rooms-3/checkpoints/last.ckpt, -o, runs/speech-background.safetensors, --half, --overwrite]}
    - test: separate/speech-background
      title: speech-background
      set: {model.models: [runs/speech-background.safetensors], model.scoring.speech: [speech], data.root: data/solos, data.test_root: "${samples}/speech-background-dev"}

band-sources:
  needs: [solos]
  stages:
    - {fit: contrastive/band, set: {data.root: data/solos, data.source: drums, model.network.against: [bass, vocals, other]}}
    - {fit: contrastive/band, beside: true, set: {data.root: data/solos, data.source: bass, model.network.against: [drums, vocals, other]}}
    - {fit: contrastive/band, set: {data.root: data/solos, data.source: vocals, model.network.against: [drums, bass, other]}}
    - {fit: contrastive/band, beside: true, set: {data.root: data/solos, data.source: other, model.network.against: [drums, bass, vocals]}}
    - command: export
      each: {source: [drums, bass, vocals, other]}
      args: ["runs/contrastive-band-${source}/checkpoints/last.ckpt", -o, "runs/${source}.safetensors", --half, --overwrite]
    - test: separate/band
      title: drums + bass + vocals + other
      set:
        model.models: [runs/drums.safetensors, runs/bass.safetensors, runs/vocals.safetensors, runs/other.safetensors]
        data.root: data/solos
        data.test_root: ${samples}/band-dev

priors:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/solos, --only, speech, piano]}
    - fit: predictor/medium
      each: {source: [speech, piano]}
      set: {data.root: data/solos, data.sources: [speech, piano], data.source: "${source}"}
    - fit: predictor/medium
      each: {source: [speech, piano]}
      set:
        data.root: data/solos
        data.sources: ["${source}"]
        data.source: ${source}
        model.init_from: runs/predictor-medium-${source}/checkpoints/last.ckpt
        model.optimization.lr: 4.0e-3
        seed_everything: 1
        trainer.max_steps: 5000
        trainer.default_root_dir: runs/predictor-longer-${source}
    - command: export
      each: {source: [speech, piano]}
      args: ["runs/predictor-longer-${source}/checkpoints/last.ckpt", -o, "runs/${source}-prior.safetensors", --overwrite]
    - test: separate/predictor-medium
      title: speech-prior + piano-prior
      set: {model.models: [runs/speech-prior.safetensors, runs/piano-prior.safetensors], data.root: data/solos, data.test_root: "${samples}/speech-piano-dev"}

diffusion:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/solos, --only, speech, piano]}
    - fit: diffusion/large
      each: {source: [speech, piano]}
      set: {<<: *solo, trainer.max_steps: 4500, trainer.default_root_dir: "runs/diffusion-1-${source}"}
    - fit: diffusion/large
      each: {source: [speech, piano]}
      set:
        <<: *solo
        model.init_from: runs/diffusion-1-${source}/checkpoints/last.ckpt
        model.optimization.lr: 3.0e-3
        seed_everything: 1
        trainer.max_steps: 4500
        trainer.default_root_dir: runs/diffusion-2-${source}
    - fit: diffusion/large
      each: {source: [speech, piano]}
      set:
        <<: *solo
        model.init_from: runs/diffusion-2-${source}/checkpoints/last.ckpt
        model.optimization.lr: 2.0e-3
        seed_everything: 2
        trainer.max_steps: 7500
        trainer.default_root_dir: runs/diffusion-3-${source}
    - fit: diffusion/large
      each: {source: [speech]}
      set: &last
        <<: *solo
        model.init_from: runs/diffusion-3-${source}/checkpoints/last.ckpt
        model.optimization.lr: 1.0e-3
        seed_everything: 3
        trainer.max_steps: 5000
        trainer.default_root_dir: runs/diffusion-4-${source}
    - {fit: diffusion/large, each: {source: [piano]}, set: {<<: *last, trainer.max_steps: 5250}}
    - fit: diffusion/large
      each: {source: [speech, piano]}
      set:
        <<: *solo
        model.init_from: runs/diffusion-4-${source}/checkpoints/last.ckpt
        model.optimization.lr: 2.0e-4
        seed_everything: 4
        trainer.max_steps: 850
        trainer.default_root_dir: runs/diffusion-5-${source}
    - command: export
      each: {source: [speech, piano]}
      args: ["runs/diffusion-5-${source}/checkpoints/last.ckpt", -o, "runs/${source}-diffusion.safetensors", --half, --overwrite]
    - test: separate/diffusion-medium
      title: speech-diffusion + piano-diffusion
      set: {model.models: [runs/speech-diffusion.safetensors, runs/piano-diffusion.safetensors], data.root: data/solos, data.test_root: "${samples}/speech-piano-dev"}

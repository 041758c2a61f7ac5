# The bundled models that train on the solos of `prepare_solos.py`. `--value sets=PATH` is the folder of public sets.
.solo: &solo {data.root: data/solos, data.sources: ["${source}"], data.source: "${source}"}

solos:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/solos]}

band:
  needs: [solos]
  stages:
    - {fit: posterior/band, set: {data.root: data/solos}}
    - {fit: posterior/band-stereo, set: {data.root: data/solos, model.init_from: runs/posterior-band/checkpoints/last.ckpt, trainer.max_steps: 24000}}
    - {command: export, args: [runs/posterior-band-stereo/checkpoints/last.ckpt, -o, runs/band.safetensors, --half, --overwrite]}
    - test: separate/band
      title: band
      set: {model.models: [runs/band.safetensors], data.root: data/solos, data.test_root: "${samples}/band-dev"}

speech-background:
  needs: [solos]
  stages:
    - {fit: posterior/speech-background, set: {data.root: data/solos}}
    - fit: posterior/speech-background-rooms
      set: {data.root: data/solos, data.augmentation.absent: 0.12, model.init_from: runs/posterior-speech-background/checkpoints/last.ckpt, trainer.max_steps: 23500}
    - {command: export, args: [runs/posterior-speech-background-rooms/checkpoints/last.ckpt, -o, runs/speech-background.safetensors, --half, --overwrite]}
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
    - {fit: predictor/medium, each: {source: [speech, piano]}, set: {<<: *solo, trainer.max_steps: 7000}}
    - command: export
      each: {source: [speech, piano]}
      args: ["runs/predictor-medium-${source}/checkpoints/last.ckpt", -o, "runs/${source}-prior.safetensors", --overwrite]
    - test: separate/predictor-medium
      title: speech-prior + piano-prior
      set: {model.models: [runs/speech-prior.safetensors, runs/piano-prior.safetensors], data.root: data/solos, data.test_root: "${samples}/speech-piano-dev"}

diffusion:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/recorded, --only, speech, piano, --as-recorded]}
    - fit: diffusion/large
      each: {source: [speech]}
      set: {<<: &recorded {<<: *solo, data.root: data/recorded, trainer.max_steps: 100000}, model.network.rumble_hz: 70}
    - fit: diffusion/large
      each: {source: [piano]}
      beside: true
      set: {<<: *recorded, data.augmentation.equaliser_db: 5, data.augmentation.reverb: 0.25}
    - command: export
      each: {source: [speech, piano]}
      args: ["runs/diffusion-large-${source}/checkpoints/last.ckpt", -o, "runs/${source}-diffusion.safetensors", --half, --overwrite]
    - test: separate/diffusion-medium
      title: speech-diffusion + piano-diffusion
      set: {model.models: [runs/speech-diffusion.safetensors, runs/piano-diffusion.safetensors], data.root: data/recorded, data.test_root: "${samples}/speech-piano-dev"}

rest:
  needs: [solos]
  stages:
    - fit: diffusion/own
      set: {data.root: data/solos, data.sources: [rest], data.source: rest, model.init_from: piano-diffusion, trainer.max_steps: 8000}
    - {command: export, args: [runs/diffusion-own-rest/checkpoints/last.ckpt, -o, runs/rest-diffusion.safetensors, --half, --overwrite]}
    - {script: score_cards.py, args: ["${samples}/speech-background-dev", --quick, --models, speech-diffusion, runs/rest-diffusion.safetensors]}

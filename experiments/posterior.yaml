.scoring-set: &scoring-set {data.root: data/speech-piano, data.test_root: "${samples}/speech-piano-dev"}

elbo:
  stages:
    - {fit: flow/small, each: {source: [saw, square]}, set: {data.source: "${source}"}}
    - {fit: posterior/small-elbo}
    - test: posterior/small-elbo
      title: Posterior, ELBO, saw + square
      set: {ckpt_path: runs/posterior-small-elbo}

remix:
  needs: ["data:speech-piano"]
  stages:
    - {fit: posterior/small, set: {data.root: data/speech-piano}}
    - test: posterior/small
      title: Posterior, remix, speech + piano
      set: {<<: *scoring-set, ckpt_path: runs/posterior-small}

bundled:
  needs: ["data:brisk"]
  stages:
    - {fit: posterior/speech-piano, set: {data.root: data/speech-piano}}
    - fit: posterior/speech-piano
      set:
        data.root: data/speech-piano-rooms
        data.augmentation.pause: 0.3
        model.init_from: runs/posterior-speech-piano/checkpoints/last.ckpt
        model.optimization.lr: 1.5e-3
        trainer.max_steps: 2500
        trainer.default_root_dir: runs/posterior-speech-piano-rooms
    - fit: posterior/speech-piano
      set:
        data.root: data/speech-piano-brisk
        data.augmentation.pause: 0.3
        model.init_from: runs/posterior-speech-piano-rooms/checkpoints/last.ckpt
        model.optimization.lr: 1.0e-3
        trainer.max_steps: 1500
        trainer.default_root_dir: runs/posterior-speech-piano-brisk
    - {export: runs/posterior-speech-piano-brisk/checkpoints/last.ckpt, to: runs/speech-piano.safetensors}
    - test: separate/speech-piano
      title: Bundled speech-piano
      set: {<<: *scoring-set, model.models: [runs/speech-piano.safetensors]}

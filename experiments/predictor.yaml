.scoring-set: &scoring-set {data.root: data/speech-piano, data.test_root: "${samples}/speech-piano-dev"}

toy:
  stages:
    - {fit: predictor/small, each: {source: [saw, square]}, set: {data.source: "${source}"}}
    - {test: separate/predictor-small, title: "Predictor + Langevin, saw + square"}

toy-88:
  stages:
    - fit: predictor/small
      each: {source: [saw, square]}
      set: {data.source: "${source}", data.highest_key: 88, trainer.default_root_dir: "runs/predictor-88-${source}"}
    - test: separate/predictor-small
      title: Predictor + Langevin, 88 keys
      set: {data.highest_key: 88, model.models: [runs/predictor-88-saw, runs/predictor-88-square]}

speech-piano:
  needs: ["data:rooms"]
  stages:
    - {fit: predictor/small-folder, set: {data.source: speech, data.root: data/speech-piano-rooms}}
    - fit: predictor/small-folder
      beside: true
      set:
        data.source: piano
        data.root: data/speech-piano-rooms
        model.network.channels: 1024
        data.crop_length: 32768
        data.batch_size: 2
    - {test: separate/predictor-small-folder, title: "Predictor + Langevin, speech + piano", set: *scoring-set}
    - test: separate/predictor-small-folder
      title: Predictor + Langevin, warm start
      set: {<<: *scoring-set, model.solver.start: [speech, piano], model.solver.max_noise_level: 0.03}

.decoded: &decoded {model.solver.output: decoded, model.scoring.baselines: [mixture, filter, nmf, irm, oracles]}
.band: &band {data.root: data/drums-bass}
.levelled: &levelled {data.root: data/speech-piano, data.level_db: -26}

toy:
  stages:
    - {fit: lqvae/small}
    - {fit: transformer/small, each: {source: [saw, square]}, set: {data.source: "${source}"}}
    - test: separate/lqvae-small
      title: LQ-VAE, saw + square, masked
      set: {model.solver.output: mask, model.scoring.mask_power: 2}
    - {test: separate/lqvae-small, title: "LQ-VAE, saw + square, decoded", set: *decoded}

# With and without the linearisation loss, on a codec and a likelihood that it matters to.
toy-plain:
  stages:
    - fit: lqvae/small-ablation
      each: &ablation {seed: [0, 1, 2], weight: [1, 0]}
      set:
        model.linearisation: ${weight}
        seed_everything: ${seed}
        trainer.default_root_dir: runs/lqvae-ablation-${weight}-${seed}
    - fit: transformer/small
      each: {<<: *ablation, source: [saw, square]}
      set:
        data.source: ${source}
        model.codec: runs/lqvae-ablation-${weight}-${seed}
        seed_everything: ${seed}
        trainer.default_root_dir: runs/lqvae-ablation-${weight}-${seed}-${source}
    - test: separate/lqvae-small-ablation
      title: LQ-VAE, saw + square, linearisation ${weight}, seed ${seed}
      each: *ablation
      set: {model.models: ["runs/lqvae-ablation-${weight}-${seed}-saw", "runs/lqvae-ablation-${weight}-${seed}-square"]}

drums-bass:
  needs: ["data:drums-bass"]
  stages:
    - {fit: lqvae/small-folder, set: *band}
    - {fit: transformer/small-folder, each: {source: [bass, drums]}, set: {<<: *band, data.source: "${source}"}}
    - {test: separate/lqvae-small-folder, title: "LQ-VAE, drums + bass, masked", set: *band}
    - {test: separate/lqvae-small-folder, title: "LQ-VAE, drums + bass, decoded", set: {<<: [*band, *decoded]}}

drums-bass-plain:
  needs: ["data:drums-bass"]
  stages:
    - fit: lqvae/small-folder
      each: {weight: [1, 0]}
      set:
        <<: *band
        model.network.strides: [4, 2, 2]
        model.network.identity_start: false
        model.linearisation: ${weight}
        trainer.default_root_dir: runs/lqvae-band-${weight}
    - fit: transformer/small-folder
      each: {weight: [1, 0], source: [bass, drums]}
      set:
        <<: *band
        data.source: ${source}
        data.crop_length: 2048
        model.codec: runs/lqvae-band-${weight}
        trainer.default_root_dir: runs/lqvae-band-${weight}-${source}
    - test: separate/lqvae-small-folder
      title: LQ-VAE, drums + bass, linearisation ${weight}
      each: {weight: [1, 0]}
      set: {<<: *band, model.models: ["runs/lqvae-band-${weight}-bass", "runs/lqvae-band-${weight}-drums"]}

speech-piano:
  needs: ["data:speech-piano"]
  stages:
    - {fit: lqvae/small-folder, set: {<<: *levelled, trainer.default_root_dir: runs/lqvae-speech-piano}}
    - fit: transformer/small-folder
      each: {source: [speech, piano]}
      set: {<<: *levelled, data.source: "${source}", model.codec: runs/lqvae-speech-piano}
    - test: separate/lqvae-small-folder
      title: LQ-VAE, speech + piano
      set:
        model.models: [runs/transformer-small-folder-speech, runs/transformer-small-folder-piano]
        data.root: data/speech-piano
        data.test_root: ${samples}/speech-piano-dev
        data.test_length: 128000

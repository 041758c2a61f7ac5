# The papers' methods on real songs, from fewer of the solos that the bundled models had.
# `--value sets=PATH` is the folder of public sets.
.songs: &songs {data.root: data/song-solos, data.test_root: "${samples}/band-dev"}
.pair: &pair {data.root: data/song-solos, data.sources: [drums, bass]}

solos:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/song-solos, --only, speech, drums, bass, other, vocals, --scale, 0.4]}

instglow:
  needs: [solos]
  stages:
    - fit: instglow/medium
      each: {source: [drums, bass, other, vocals]}
      set:
        data.root: data/song-solos
        data.sources: [drums, bass, other, vocals]
        data.source: ${source}
        trainer.max_steps: 2100
    - test: separate/instglow-medium
      title: InstGlow
      set: {<<: *songs, model.solver.lr: 0.02, data.sample_rate: 44100}
    - test: separate/instglow-medium
      title: InstGlow, drums + bass
      set: {<<: *songs, data.submix: true, model.solver.lr: 0.02, model.models: [runs/instglow-medium-drums, runs/instglow-medium-bass]}

diffusion:
  needs: [solos]
  stages:
    - fit: diffusion/small
      each: {source: [drums, bass, other, vocals]}
      set: {data.root: data/song-solos, data.sources: ["${source}"], data.source: "${source}"}
    - test: separate/diffusion-medium
      title: Diffusion
      set:
        <<: *songs
        model.models: [runs/diffusion-small-drums, runs/diffusion-small-bass, runs/diffusion-small-other, runs/diffusion-small-vocals]
        data.sample_rate: 44100

lqvae:
  needs: [solos]
  stages:
    - fit: lqvae/medium
      each: {weight: [1, 0]}
      set: {<<: *pair, model.linearisation: "${weight}", trainer.default_root_dir: "runs/lqvae-songs-${weight}"}
    - fit: transformer/medium
      each: {weight: [1, 0], source: [drums, bass]}
      set:
        <<: *pair
        data.source: ${source}
        model.codec: runs/lqvae-songs-${weight}
        trainer.default_root_dir: runs/lqvae-songs-${weight}-${source}
    - test: separate/lqvae-medium
      title: LQ-VAE, drums + bass, linearisation ${weight}
      each: {weight: [1, 0]}
      set: {<<: *songs, data.submix: true, model.solver.temperature: 1.5, model.models: ["runs/lqvae-songs-${weight}-drums", "runs/lqvae-songs-${weight}-bass"]}

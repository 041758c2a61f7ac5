# DPSS as published, on speech over SUPRA's rolls.
# `--value sets=PATH` is the folder of public sets.
speech-piano:
  stages:
    - {script: prepare_solos.py, args: ["${sets}", data/rolls, --only, speech, --as-recorded]}
    - {script: data/render_rolls.py, args: ["${samples}/supra/SUPRA", data/rolls]}
    - fit: predictor/large-published
      each: {source: [speech, piano]}
      set: {data.root: data/rolls, data.sources: ["${source}"], data.source: "${source}"}
    - script: score_chains.py
      args:  # The last checkpoints, since the best ones are chosen on the solos that are scored.
        - data/rolls
        - runs/predictor-large-published-speech/checkpoints/last.ckpt
        - runs/predictor-large-published-piano/checkpoints/last.ckpt

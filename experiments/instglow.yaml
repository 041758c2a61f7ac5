drums-bass:
  needs: ["data:drums-bass"]
  stages:
    - fit: instglow/small
      each: {source: [bass, drums]}
      set: {data.source: "${source}", data.root: data/drums-bass}
    - {test: separate/instglow-small, title: "InstGlow, drums + bass", set: {data.root: data/drums-bass}}

speech-piano:
  needs: ["data:speech-piano"]
  stages:
    - fit: instglow/small
      each: {source: [speech, piano]}
      set: {data.source: "${source}", data.root: data/speech-piano, data.level_db: -26}
    - test: separate/instglow-small
      title: InstGlow, speech + piano
      set:
        model.models: [runs/instglow-small-speech, runs/instglow-small-piano]
        data.root: data/speech-piano
        data.test_root: ${samples}/speech-piano-dev
        data.test_length: 128000

pair:
  stages:
    - {fit: flow/small, each: {source: [saw, square]}, set: {data.source: "${source}"}}
    - {test: separate/flow-small, title: "Flow + Langevin, saw + square"}

four:
  stages:
    - {fit: flow/small, each: {source: [saw, square, sine, triangle]}, set: {data.source: "${source}"}}
    - {test: separate/flow-small-four, title: "Flow + Langevin, all four"}

speech-piano:
  needs: ["data:speech-piano"]
  stages:
    - fit: flow/small-folder
      each: {source: [speech, piano]}
      set: {data.source: "${source}", data.root: data/speech-piano}
    - test: separate/flow-small-folder
      title: Flow + Langevin, speech + piano
      set: {data.root: data/speech-piano, data.test_root: "${samples}/speech-piano-dev"}

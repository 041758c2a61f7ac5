.longer: &longer {data.root: data/speech-piano-brisk, trainer.max_steps: 9000, data.augmentation.pause: 0.3}

speech-piano:
  needs: ["data:brisk"]
  stages:
    - {fit: contrastive/small, set: {<<: *longer, data.source: speech}}
    - {fit: contrastive/small, beside: true, set: {<<: *longer, data.source: piano, model.network.bias: 1}}
    - test: separate/contrastive-small
      title: Contrastive
      set:
        model.models: [runs/contrastive-small-speech, runs/contrastive-small-piano]
        data.root: data/speech-piano
        data.test_root: ${samples}/speech-piano-dev

third:
  needs: ["data:trio"]
  stages:
    - {fit: contrastive/small, set: {data.source: drums, data.root: data/speech-piano-drums}}
    - test: separate/contrastive-small
      title: Contrastive, three sources
      set: {model.models: [speech, piano, runs/contrastive-small-drums], data.root: data/speech-piano-drums}

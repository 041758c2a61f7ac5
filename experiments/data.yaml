# The data sets that other experiments need. The scripts render only what is missing.
drums-bass:
  stages:
    - {script: data/render_band.py, args: [data/drums-bass]}

pianos:
  stages:
    - {script: data/render_notes.py, args: [data/pianos, --salamander, "${samples}/salamander"]}

speech-piano:
  stages:
    - {script: data/render_piano.py, args: [data/speech-piano/piano, --salamander, "${samples}/salamander"]}
    - {link: "${samples}/librispeech", to: data/speech-piano/speech}

rooms:
  needs: [speech-piano]
  stages:
    - {script: data/render_rooms.py, args: [data/speech-piano/piano, data/speech-piano-rooms/piano]}
    - {link: "${samples}/librispeech", to: data/speech-piano-rooms/speech}

brisk:
  needs: [rooms]
  stages:
    - {script: data/render_piano.py, args: [data/brisk-piano, --brisk, --pieces, 72, --salamander, "${samples}/salamander"]}
    - {script: data/render_rooms.py, args: [data/brisk-piano, data/speech-piano-brisk/piano]}
    - {link: data/speech-piano-rooms/piano/*.flac, to: "data/speech-piano-brisk/piano/{name}"}
    - {link: "${samples}/librispeech", to: data/speech-piano-brisk/speech}

trio:
  needs: [speech-piano, drums-bass]
  stages:
    - {link: "data/speech-piano/${source}", to: "data/speech-piano-drums/${source}", each: {source: [speech, piano]}}
    - {link: data/drums-bass/*/*/drums.flac, to: "data/speech-piano-drums/drums/{parent}.flac"}

toy-stems:
  stages:
    - {script: data/render_toy_stems.py, args: [data/toy-stems]}

"""The commands behind each row of docs/results.md."""

from dataclasses import dataclass, field

DATA = {
    "speech-piano": "data/speech-piano",
    "drums-bass": "data/drums-bass",
    "pianos": "data/pianos",
    "rooms": "data/speech-piano-rooms",
    "brisk": "data/speech-piano-brisk",
    "trio": "data/speech-piano-drums",
}
SPEECH_PIANO, DRUMS_BASS, PIANOS, ROOMS, BRISK, TRIO = (
    f"--data.root {path}" for path in DATA.values()
)
#: `{samples}` becomes $PRIORSEP_SAMPLES.
SCORING_SET = f"{SPEECH_PIANO} --data.test_root {{samples}}/speech-piano-dev"
ORACLES = "--model.scoring.baselines [mixture,nmf,irm,oracles]"


@dataclass(frozen=True)
class Experiment:
    """Models to train and tests to run.

    Attributes:
        name: For `--only`.
        stages: Arguments of `fit`. Those within a stage may run side by side.
        tests: Arguments of `test`, by the row's title.
        data: Key of `DATA`, if it needs any.
    """

    name: str
    stages: list[list[str]]
    tests: dict[str, str] = field(default_factory=dict)
    data: str | None = None


def each(recipe: str, *sources: str, flags: str = "") -> list[str]:
    """Return one `fit` for each source."""
    return [f"--config {recipe} --data.source {source} {flags}" for source in sources]


def runs(recipe: str, *sources: str) -> str:
    """Return the flag that names each source's default run folder."""
    return f"--model.models [{','.join(f'runs/{recipe}-{source}' for source in sources)}]"


def further(fit: str, run: str, **stages: tuple[int, float]) -> list[list[str]]:
    """Return stages that train `run` on, each on its key of `DATA` for so many steps at an lr.

    Each starts from the last weights of the one before, and writes to `<run>-<key>`.
    """
    starts = [run, *(f"{run}-{data}" for data in stages)]
    return [
        [
            f"{fit} --data.root {DATA[data]} --model.init_from {start}/checkpoints/last.ckpt "
            f"--trainer.max_steps {steps} --model.optimization.lr {lr} "
            f"--trainer.default_root_dir {run}-{data}"
        ]
        for start, (data, (steps, lr)) in zip(starts, stages.items(), strict=False)
    ]


def lqvae(
    size: str, sources: tuple[str, str], flags: str, title: str, data: str | None
) -> list[Experiment]:
    """Return the experiment and its twin without the linearisation loss."""
    codec, prior, test = (
        f"--config lqvae/{size} {flags}",
        f"transformer/{size}",
        f"--config separate/lqvae-{size} {flags}",
    )
    plain = {name: f"runs/vqvae-{size}-{name}" for name in ("codec", *sources)}
    plain_priors = [
        f"{fit} --model.codec {plain['codec']} --trainer.default_root_dir {plain[source]}"
        for source, fit in zip(sources, each(prior, *sources, flags=flags), strict=True)
    ]
    plain_codec = f"{codec} --model.linearisation 0 --trainer.default_root_dir {plain['codec']}"
    tests = {
        f"{title}, masked": f"{test} --model.solver.output mask",
        f"{title}, decoded": f"{test} --model.solver.output decoded {ORACLES}",
    }
    models = ",".join(plain[source] for source in sources)
    without = {f"{title}, no linearisation": f"{test} --model.models [{models}]"}
    return [
        Experiment(data or "toy", [[codec], each(prior, *sources, flags=flags)], tests, data),
        Experiment(f"{data or 'toy'}-plain", [[plain_codec], plain_priors], without, data),
    ]


PAIR = each("flow/small", "saw", "square")
DDS = "--config dds/small --ckpt_path best --model.comparison.models [runs/dds-small-realnvp]"
DICTIONARIES = [
    [
        f"--config dds/{size} {PIANOS} --data.test_piano MuseGrand"
        for size in ("small", "small-realnvp")
    ]
]
TWO = ("speech", "piano")
LONGER = f"{BRISK} --trainer.max_steps 9000 --data.augmentation.pause 0.3"
BUNDLED = further(
    "--config posterior/speech-piano --data.augmentation.pause 0.3",
    "runs/posterior-speech-piano",
    rooms=(2500, 1.5e-3),
    brisk=(1500, 1e-3),
)
SOFTMAX = "--config separate/contrastive-small"
RETRAINED = "--model.models [runs/posterior-speech-piano-brisk/checkpoints/last.ckpt]"
LONG_FRAMES = "--model.network.channels 1024 --data.crop_length 32768 --data.batch_size 2"
PREDICTORS = f"--config separate/predictor-small-folder {SCORING_SET}"
WARM_START = "--model.solver.start [speech,piano] --model.solver.max_noise_level 0.03"
LEVELLED, CODEC = f"{SPEECH_PIANO} --data.level_db -26", "runs/lqvae-speech-piano"
ALL_KEYS = "--data.highest_key 88"

EXPERIMENTS: dict[str, list[Experiment]] = {
    "flow": [
        Experiment(
            "pair", [PAIR], {"Flow + Langevin, saw + square": "--config separate/flow-small"}
        ),
        Experiment(
            "four",
            [PAIR + each("flow/small", "sine", "triangle")],
            {"Flow + Langevin, all four": "--config separate/flow-small-four"},
        ),
        Experiment(
            "speech-piano",
            [each("flow/small-folder", *TWO, flags=SPEECH_PIANO)],
            {
                "Flow + Langevin, speech + piano": "--config separate/flow-small-folder "
                + SCORING_SET
            },
            "speech-piano",
        ),
    ],
    "posterior": [
        Experiment(
            "elbo",
            [PAIR, ["--config posterior/small-elbo"]],
            {"Posterior, ELBO, saw + square": "--config posterior/small-elbo --ckpt_path best"},
        ),
        Experiment(
            "remix",
            [[f"--config posterior/small {SPEECH_PIANO}"]],
            {
                "Posterior, remix, speech + piano": "--config posterior/small "
                f"--ckpt_path best {SCORING_SET}"
            },
            "speech-piano",
        ),
        Experiment(
            "bundled",
            [[f"--config posterior/speech-piano {SPEECH_PIANO}"], *BUNDLED],
            {"Bundled speech-piano": f"--config separate/speech-piano {RETRAINED} {SCORING_SET}"},
            "brisk",
        ),
    ],
    "contrastive": [
        Experiment(
            "speech-piano",
            [
                each("contrastive/small", "speech", flags=LONGER)
                + each("contrastive/small", "piano", flags=f"{LONGER} --model.network.bias 1")
            ],
            {"Contrastive": f"{SOFTMAX} {SCORING_SET} {runs('contrastive-small', *TWO)}"},
            "brisk",
        ),
        Experiment(
            "third",
            [each("contrastive/small", "drums", flags=TRIO)],
            {
                "Contrastive, three sources": f"{SOFTMAX} {TRIO} "
                "--model.models [speech,piano,runs/contrastive-small-drums]"
            },
            "trio",
        ),
    ],
    "predictor": [
        Experiment(
            "toy",
            [each("predictor/small", "saw", "square")],
            {"Predictor + Langevin, saw + square": "--config separate/predictor-small"},
        ),
        Experiment(
            "toy-88",
            [
                [
                    f"--config predictor/small --data.source {source} {ALL_KEYS} "
                    f"--trainer.default_root_dir runs/predictor-88-{source}"
                    for source in ("saw", "square")
                ]
            ],
            {
                "Predictor + Langevin, 88 keys": "--config separate/predictor-small "
                f"{ALL_KEYS} {runs('predictor-88', 'saw', 'square')}"
            },
        ),
        Experiment(
            "speech-piano",
            [
                each("predictor/small-folder", "speech", flags=ROOMS)
                + each("predictor/small-folder", "piano", flags=f"{ROOMS} {LONG_FRAMES}")
            ],
            {
                "Predictor + Langevin, speech + piano": PREDICTORS,
                "Predictor + Langevin, warm start": f"{PREDICTORS} {WARM_START}",
            },
            "rooms",
        ),
    ],
    "instglow": [
        Experiment(
            "drums-bass",
            [each("instglow/small", "bass", "drums", flags=DRUMS_BASS)],
            {"InstGlow, drums + bass": f"--config separate/instglow-small {DRUMS_BASS}"},
            "drums-bass",
        ),
        Experiment(
            "speech-piano",
            [each("instglow/small", *TWO, flags=LEVELLED)],
            {
                "InstGlow, speech + piano": "--config separate/instglow-small "
                f"{runs('instglow-small', *TWO)} {SCORING_SET} --data.test_length 128000"
            },
            "speech-piano",
        ),
    ],
    "lqvae": [
        *lqvae("small", ("saw", "square"), "", "LQ-VAE, saw + square", None),
        *lqvae("small-folder", ("bass", "drums"), DRUMS_BASS, "LQ-VAE, drums + bass", "drums-bass"),
        Experiment(
            "speech-piano",
            [
                [f"--config lqvae/small-folder {LEVELLED} --trainer.default_root_dir {CODEC}"],
                each("transformer/small-folder", *TWO, flags=f"{LEVELLED} --model.codec {CODEC}"),
            ],
            {
                "LQ-VAE, speech + piano": "--config separate/lqvae-small-folder "
                f"{runs('transformer-small-folder', *TWO)} {SCORING_SET} --data.test_length 128000"
            },
            "speech-piano",
        ),
    ],
    "dds": [
        Experiment(
            "chords",
            DICTIONARIES,
            {"Chords": f"{DDS} {PIANOS} --data.test_piano MuseGrand"},
            "pianos",
        ),
        Experiment(
            "disklavier",
            DICTIONARIES,
            {
                "Disklavier": f"{DDS} {PIANOS} --data.test_root {{samples}}/maps "
                "--data.test_subset MUS --data.test_length 160000 "
                "--model.comparison.methods [NMF,DDS-2,DDS-3]"
            },
            "pianos",
        ),
    ],
}

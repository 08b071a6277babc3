"""How often `--paradigm phase` finds an effect under each hard null, and with a planted one.

Run: python benchmarks/phase_nulls.py [STUDIES] [PARTICIPANTS] [EEG FILE]...
The studies are simulated PVTs, over the real recordings if any are given.
"""

import sys
import tempfile
from pathlib import Path

from phasekit.analysis import pipeline
from phasekit.real_eeg import read_background
from phasekit.simulation import cohort, pvt

OPTIONS = {"n_permutations": 200}


def main() -> None:
    n_studies = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    participants = int(sys.argv[2]) if len(sys.argv) > 2 else 3
    background = read_background(sys.argv[3:])
    cases = [("none", 0.0), *((null, 0.0) for null in cohort.nulls_of(pvt)), ("none", 1.0)]
    for number, (null, effect) in enumerate(cases):
        found = 0
        for seed in range(number * n_studies, (number + 1) * n_studies):
            with tempfile.TemporaryDirectory() as folder:
                cohort.simulate(
                    "pvt",
                    Path(folder),
                    participants=participants,
                    effect=effect,
                    seed=seed,
                    overrides=pvt.QUICK,
                    null=None if null == "none" else null,
                    background=background,
                )
                p = pipeline.primary(folder, paradigm="phase", options=OPTIONS, seed=seed).p
            found += p is not None and p < 0.05
        print(f"{null}, effect {effect:g}: {found} of {n_studies} studies", flush=True)


if __name__ == "__main__":
    main()

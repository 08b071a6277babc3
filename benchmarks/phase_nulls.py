"""How often `--paradigm phase` finds an effect under each hard null, and with a planted one.

Run: python benchmarks/phase_nulls.py [STUDIES] [EEG FILE]...
Each study is six simulated PVT participants, over the real recordings if any are given. They are
tested one by one, and as two groups of three. The counts so far are printed after each round.
"""

import sys
import tempfile
from pathlib import Path

from phasekit.analysis import pipeline
from phasekit.analysis.job import Job
from phasekit.analysis.paradigms import phase
from phasekit.real_eeg import read_background
from phasekit.simulation.paradigms import pvt
from phasekit.simulation.studies import cohort


def main() -> None:
    n_studies = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    how = {"participants": 6, "overrides": pvt.QUICK, "background": read_background(sys.argv[2:])}
    cases = [(None, 1.0), (None, 0.0), *((null, 0.0) for null in cohort.nulls_of(pvt))]
    found: dict[str, tuple[list[bool], list[bool]]] = {}
    for study in range(n_studies):
        for number, (null, effect) in enumerate(cases):
            seed = study * len(cases) + number
            job = Job(phase.Options(n_permutations=200), seed=seed)
            with tempfile.TemporaryDirectory() as folder:
                cohort.simulate("pvt", Path(folder), effect=effect, seed=seed, null=null, **how)
                people = [
                    phase.measure(person, job) for person in pipeline.find_participants(folder)
                ]
            alone, groups = found.setdefault(f"{null or 'none'}, effect {effect:g}", ([], []))
            # The extreme participant, who comes first, has a true effect.
            trios = [people[:3]] if null == "extreme" else [people[:3], people[3:]]
            groups += [phase.primary(trio, job).p < 0.05 for trio in trios]
            alone += [phase.primary([one], job).p < 0.05 for one in people[null == "extreme" :]]
        print(f"After {study + 1} of {n_studies} studies of each case:")
        for case, (alone, groups) in found.items():
            print(
                f"  {case}: {sum(alone)} of {len(alone)} participants, "
                f"{sum(groups)} of {len(groups)} groups",
                flush=True,
            )


if __name__ == "__main__":
    main()

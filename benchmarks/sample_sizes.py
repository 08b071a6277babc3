"""How many participants each paper's design needs to find the paper's effect. All is simulated.

    python benchmarks/sample_sizes.py [PARADIGM...] [--studies 20]

The designs are those of `phasekit power`. Where one has k times fewer trials than the paper, the
effect is raised by √k, which gives each participant the same evidence in much less time.
"""

import argparse
import zlib

import numpy as np
from hard_nulls import analysis_of, in_memory, measured, simulator_of, without_controls
from threadpoolctl import threadpool_limits

from phasekit.core.design.settings import merge

# The paper's nine electrodes, and the blocks that leave about its 290 trials.
_POSNER = {
    "n_blocks": 8,
    "simulation": {"n_channels": 9},
    "analysis": {
        "frontal": ["Fz", "FC1", "FC2"],
        "parietal_left": ["P3", "PO3", "PO1"],
        "parietal_right": ["P4", "PO4", "PO2"],
        "n_permutations": 500,
    },
}
# Changes to the cut-down design, k, and the sample sizes.
DESIGNS = {
    "alpha_rt": ({}, 1, (4, 6, 8, 12)),
    "dual_task": ({"blocks": 3}, 600 / 150, (12, 17, 24, 32)),
    "posner": (_POSNER, 1, (10, 15, 20)),
    "pvt": ({"analysis": {"n_shuffles": 300}}, 170 / 95, (10, 15, 20)),
    "gratings": (
        {"analysis": {"freqs_hz": [6, 10], "n_permutations": 300}},
        1235 / 93,
        (10, 25, 50),
    ),
}


def power(paradigm: str, n_studies: int) -> None:
    changes, k, sizes = DESIGNS[paradigm]
    simulator, module = simulator_of(paradigm), analysis_of(paradigm)
    p, estimates, alone = [], [], []
    for number in range(n_studies):
        runs, job = in_memory(
            paradigm,
            participants=sizes[-1],
            effect=simulator.PUBLISHED[0] * np.sqrt(k),
            seed=zlib.crc32(f"{paradigm} {number}".encode()),
            overrides=merge(simulator.QUICK, changes),
        )
        measures, plain = measured(paradigm, runs, job), without_controls(job)
        p.append([[module.primary(measures[:n], own).p for n in sizes] for own in (job, plain)])
        estimates.append(module.primary(measures, plain).estimate)
        if paradigm == "posner":
            alone += [module.primary([person], plain).p for person in measures]
    ours, uncontrolled = (np.array(p, dtype=float) < 0.05).mean(axis=0)
    print(f"{paradigm}, --effect {simulator.PUBLISHED[0]:g}: estimate {np.mean(estimates):.3g}")
    for n, first, second in zip(sizes, ours, uncontrolled, strict=True):
        print(f"  {n} participants: {first:.0%}, or {second:.0%} without the group's controls")
    if alone:
        shares = (f"{(np.array(alone, dtype=float) < a).mean():.0%} at {a}" for a in (0.05, 0.01))
        print(f"  significant on their own, of {len(alone)}: {', '.join(shares)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paradigms", nargs="*", default=list(DESIGNS))
    parser.add_argument("--studies", type=int, default=20)
    args = parser.parse_args()
    with threadpool_limits(1):
        for name in args.paradigms:
            power(name, args.studies)

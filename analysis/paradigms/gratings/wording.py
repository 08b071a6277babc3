"""The report's answer and its Methods paragraph."""

from phasekit.analysis.paradigms.gratings.measure import Measures
from phasekit.analysis.paradigms.gratings.options import Options
from phasekit.analysis.paradigms.gratings.test import Modulation
from phasekit.analysis.reporting.cleaning import describe_steps
from phasekit.analysis.reporting.report import format_count, format_p
from phasekit.analysis.stats.controls import FEWEST_FOR_A_GROUP

LEAK_WARNING = (
    "folds = 'time_points' lets one trial sit in training and test folds alike, which inflates "
    "accuracy. Compare it with the shuffled-label chance level, never with 50%."
)


def answer(result: Modulation, p: float | None = None) -> str:
    """Say in words what the main test found. `p` is its p after the controls."""
    p = result.p if p is None else p
    n = len(result.members)
    who = f"{n} participants" if n > 1 else "one participant"
    if p >= 0.05:
        return (
            f"Decoding of the attended grating did not reliably follow phase at any source or "
            f"frequency ({format_p(p)}, corrected; {who})."
        )
    best = result.describe(result.clusters[0])
    return (
        f"Decoding of the attended grating followed the phase of the source '{best['source']}', "
        f"most of all at {best['peak_hz']:g} Hz with attention to the {best['attended_side']} "
        f"(cluster {best['from_hz']:g}–{best['to_hz']:g} Hz, {format_p(p)}, corrected; "
        f"{who}). There accuracy swung by {result.excess.mean(axis=0)[result.peak()]:.1f} "
        "percentage points more than under shifted phases."
    )


def other_rivals(o: Options) -> str:
    """Say what the design of the main test excludes, and what it does not."""
    evoked = (
        "A response that the gratings evoke ties phase to the time in the trial, on which decoding "
        "depends too. "
    )
    if o.controls:
        evoked += "It was removed before phase was taken; controls = false gives the paper's test."
    else:
        evoked += "With controls = false it was not removed, and could explain a result."
    return (
        f"{evoked} No control tells a pattern that follows phase from noise that does, as around a "
        "rhythm that is far from a sinusoid. The gaze control is under 'Decoding of orientation'."
    )


def methods(measures: list[Measures], o: Options) -> str:
    """Describe the steps that ran, with the settings that they used."""
    text = (
        "We analysed trials of the commonest stimulus duration, following van Es et al. (2021). "
        "Misses counted as errors."
    )
    if not any(own.sfreq for own in measures):
        return text
    steps = describe_steps({own.id: own.record for own in measures})
    text += f" {steps} We kept the valid, correct trials."
    if any(own.attention for own in measures):
        text += " Power at 2–30 Hz came from a 500 ms Hann window."
    if any(own.gamma for own in measures):
        text += " Power at 30–78 Hz came from five-cycle DPSS tapers."
    if not any(own.decoding for own in measures):
        return text
    classifier = (
        "a linear support vector machine on randomly drawn pseudo-observations"
        if o.classifier == "svm"
        else "linear discriminant analysis, with the accuracy over all possible groupings into "
        "pseudo-observations taken from the test scores' mean and variance"
    )
    folds = (
        "Each trial stayed in one fold, and the whitening was fitted on the training folds"
        if o.folds == "trials"
        else "Time points were dealt into folds one by one, after whitening all data"
    )
    text += (
        f" Orientation was decoded for each cue from the time points {o.window_s[0]:g}–"
        f"{o.window_s[1]:g} s after onset, whitened to {100 * o.variance:g}% of their variance and "
        f"averaged in groups of {o.group_size}, by {classifier}. Classes were balanced, with "
        f"{o.n_folds} folds and {o.n_repeats} repeats. {folds}. Chance came from shuffling the "
        "trials' labels, and was compared by a sign-flip test with Bonferroni's correction."
    )
    if not any("decoding" in own.modulation for own in measures):
        return text
    if o.labels:
        source = "the first principal component of the LCMV channels in each atlas label"
    elif o.forward:
        rise = "t-value" if o.gamma_statistic == "t" else "ratio to baseline"
        source = f"an LCMV channel at each hemisphere's largest {rise} of DICS gamma power"
    else:
        source = "the first principal component of each sensor group"
    if o.forward:
        source += f" ({o.regularisation:.0%} regularisation)"
    if o.controls:
        source += ", less the mean response to each cue and orientation"
    text += (
        f" Phase came from a two-cycle Hann window on {source}, at {len(o.freqs_hz)} frequencies "
        f"from {o.freqs_hz[0]:g} to {o.freqs_hz[-1]:g} Hz. We decoded within each of {o.n_bins} "
        f"phase bins ({format_count(o.n_bin_repeats, 'repeat')}) and fitted one cosine cycle. For "
        "the null, each trial's phases were shifted by a random number of bins, "
        f"{o.n_shifts} times."
    )
    for name, what in (("rt", "Reaction time"), ("accuracy", "Response accuracy")):
        if any(name in own.modulation for own in measures):
            text += (
                f" {what} was averaged in 90° windows of the phase a cycle before the rotation, "
                f"and compared with {o.n_shifts} shuffles over trials."
            )
    text += (
        f" Group means were tested by clusters over frequency ({o.n_permutations} draws from the "
        "participants' nulls), corrected for cues and sources."
    )
    n_tested = sum("decoding" in own.modulation for own in measures)
    if o.controls and n_tested >= FEWEST_FOR_A_GROUP:
        text += (
            " The main test was repeated without each participant, and the largest p is reported."
        )
    if n_tested > 1:
        text += (
            " Bayes factors are one-sided, with a Cauchy prior of scale 0.707 (Rouder et al. 2009)."
        )
    return text

"""The source path, on MEG and EEG that MNE makes from dipoles in a sphere."""

from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.paradigms.gratings import Options, power
from phasekit.analysis.paradigms.gratings.epochs import Epochs
from phasekit.analysis.paradigms.gratings.sources import _dipoles_of, find_sources
from phasekit.core.errors import InputError

SFREQ = 200.0
TIMES_S = np.arange(-250, 251) / SFREQ
CENTRE_M = np.array([0.0, 0.0, 0.04])
# Two visual sources with induced gamma, and a frontal one with a strong rhythm but no gamma.
PLACES_M = np.array([[-0.03, -0.045, 0.055], [0.03, -0.045, 0.055], [0.03, 0.03, 0.085]])


def sensors(kind):
    montage = mne.channels.make_standard_montage("biosemi64", head_size=0.09)
    directions = np.array(list(montage.get_positions()["ch_pos"].values())) / 0.09
    info = mne.create_info(montage.ch_names, SFREQ, kind)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, normal in zip(info["chs"], directions, strict=True):
        channel["loc"][:] = 0
        channel["loc"][:3] = CENTRE_M + normal * (0.11 if kind == "mag" else 0.09)
        if kind == "mag":
            across = np.linalg.svd(normal[None])[2][1:]
            channel["loc"][3:] = np.concatenate([*across, normal])
    return info


@pytest.fixture(scope="module", params=["mag", "eeg"])
def head(request, tmp_path_factory):
    rng = np.random.default_rng(0)
    folder, info = tmp_path_factory.mktemp("head"), sensors(request.param)
    grid = 0.015 * (np.array(list(np.ndindex(11, 11, 5))) - [5, 5, 0])
    reach = np.linalg.norm(grid, axis=1)
    grid = grid[(reach > 0.02) & (reach < 0.072)] + CENTRE_M
    with mne.use_log_level("error"):
        radius = 0.09 if request.param == "eeg" else None
        sphere = mne.make_sphere_model(CENTRE_M, radius)
        space = mne.setup_volume_source_space(
            pos={"rr": grid, "nn": np.tile([0.0, 0, 1], (len(grid), 1))}
        )
        forward = mne.make_forward_solution(info, None, space, sphere)
        mne.write_forward_solution(folder / "p1-fwd.fif", forward)
    gain = forward["sol"]["data"].reshape(64, -1, 3)
    nearest = [np.linalg.norm(forward["source_rr"] - place, axis=1).argmin() for place in PLACES_M]
    patterns = np.array([gain[:, i] @ [0.6, 0.0, 0.8] for i in nearest])
    patterns /= patterns.std(axis=1, keepdims=True)

    def wave(hz):
        return np.cos(2 * np.pi * (hz * TIMES_S + rng.random((60, 3, 1))))

    truth = wave(np.array([[9.0], [11.0], [6.0]])) * [[1], [1], [2]]
    truth[:, :2] += 0.5 * wave(rng.uniform(60, 66, (60, 3, 1)))[:, :2] * (TIMES_S > 0)
    data = patterns.T @ truth + rng.standard_normal((60, 64, len(TIMES_S)))
    epochs = Epochs(data.astype(np.float32), TIMES_S, info, pd.DataFrame(index=range(60)))
    person = SimpleNamespace(id="p1", warnings=[])
    path = str(folder / "{participant}-fwd.fif")
    return SimpleNamespace(epochs=epochs, truth=truth, person=person, path=path, folder=folder)


def likeness(head, source):
    """Return the correlation of a source's signal with each true one."""
    signal = (source.weights @ head.epochs.data).ravel()
    return np.abs([np.corrcoef(signal, head.truth[:, k].ravel())[0, 1] for k in range(3)])


@pytest.mark.parametrize("statistic", ["ratio", "t"])
def test_virtual_channels_sit_on_the_gamma_sources_and_follow_them(head, statistic):
    options = Options(forward=head.path, gamma_statistic=statistic)
    gamma = power.gamma(head.epochs, options)
    assert gamma.peak_hz == pytest.approx(63, abs=1.5)
    sources = find_sources(head.person, head.epochs, options, gamma.band_hz)
    assert [source.name for source in sources] == ["left", "right"]
    for k, source in enumerate(sources):
        assert np.linalg.norm(source.position_mm - 1000 * PLACES_M[k]) <= 16
        assert likeness(head, source)[k] > 0.9


def test_parcels_follow_the_source_that_they_cover(head):
    for name, place in (("lh.V1", PLACES_M[0]), ("rh.FEF", PLACES_M[2]), ("rh.Air", [1, 1, 1])):
        points_mm = 1000 * np.array(place) + [[0, 0, 0], [-15, 0, 0], [0, 0, -15]]
        lines = [f"{i} {x} {y} {z} 0" for i, (x, y, z) in enumerate(points_mm)]
        (head.folder / f"{name}.label").write_text("\n".join(["#label", "3", *lines]) + "\n")
    options = Options(forward=head.path, labels=str(head.folder / "*.label"))
    visual, frontal = find_sources(head.person, head.epochs, options, None)
    assert (visual.name, frontal.name) == ("lh.V1", "rh.FEF")
    assert likeness(head, visual)[0] > 0.9
    assert likeness(head, frontal)[2] > 0.9
    assert "rh.Air.label holds no dipole" in head.person.warnings[-1]


def test_on_a_cortical_surface_labels_match_by_vertex():
    halves = [{"type": "surf", "vertno": np.array(v), "nuse": 3} for v in ([2, 5, 9], [1, 5, 7])]
    forward = {"src": mne.SourceSpaces(halves)}
    assert _dipoles_of(mne.Label([5, 6, 7], hemi="lh"), forward).tolist() == [1]
    assert _dipoles_of(mne.Label([5, 6, 7], hemi="rh"), forward).tolist() == [4, 5]


def test_no_gamma_peak_is_made_up(head):
    noise = np.random.default_rng(1).standard_normal(head.epochs.data.shape)
    epochs = Epochs(noise, TIMES_S, head.epochs.info, head.epochs.trials)
    assert power.gamma(epochs, Options()).peak_hz is None


def test_wrong_files_are_named(head):
    (head.folder / "text-fwd.fif").write_text("This is not a forward model.")
    for changes, message in [
        ({"forward": str(head.folder / "none-fwd.fif")}, "There is no forward model"),
        ({"forward": str(head.folder / "text-fwd.fif")}, "is not an MNE forward model"),
        ({"labels": str(head.folder / "*.none")}, "No file matches"),
        ({"labels": str(head.folder / "text-fwd.fif")}, "Give FreeSurfer labels"),
    ]:
        with pytest.raises(InputError, match=message):
            find_sources(
                head.person, head.epochs, Options(**{"forward": head.path} | changes), None
            )

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from phasekit.analysis.reporting import plots
from phasekit.core.errors import NotEnoughData


def test_rose_areas_follow_the_counts_and_the_line_is_the_mean():
    axes = Figure().add_subplot(projection="polar")
    plots.rose(axes, [90, 90, 90, 90, -90, np.nan], n_bins=4)
    assert [bar.get_height() ** 2 for bar in axes.patches] == pytest.approx([0, 1, 0, 0.25])
    assert axes.lines[0].get_xydata()[1] == pytest.approx([np.pi / 2, 0.6])


def test_mean_band_is_the_t_interval_and_skips_missing_values():
    axes = Figure().add_subplot()
    plots.mean_band(axes, [0, 1], [[1, np.nan], [2, np.nan], [6, np.nan]], confidence=0.95)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    interval = stats.ttest_1samp([1, 2, 6], 0).confidence_interval()
    assert (band.min(), band.max()) == pytest.approx(interval)


def test_heat_map_diverges_evenly_from_its_centre():
    axes = Figure().add_subplot()
    values = np.array([[0.4, 0.5], [0.8, np.nan]])
    plots.heat_map(axes, [0, 1], [0, 1], values, "AUC", centre=0.5, outline=values > 0.6)
    assert axes.collections[0].get_clim() == pytest.approx((0.2, 0.8))


def test_topography_places_odd_labels_and_leaves_out_unknown_ones():
    axes = Figure().add_subplot()
    labels = ["EEG O1", "O2..", "T5", "Fz", "Cz", "Trigger"]
    plots.topography(axes, [1, 2, 3, 4, 5, 99], labels, "µV", centre=0)
    assert axes.images[0].get_clim() == (-5, 5)
    with pytest.raises(NotEnoughData, match="there are 1"):
        plots.topography(axes, [1, 2], ["O1", "Ch2"], "µV")


def test_paired_points_draws_each_person_and_the_mean():
    axes = Figure().add_subplot()
    plots.paired_points(axes, [[1, 2], [3, np.nan]], ["a", "b"])
    assert len(axes.lines) == 3
    assert axes.lines[-1].get_ydata().tolist() == [2, 2]

import numpy as np
import pytest

from phasekit.analysis.readers.recordings.formats import open_source
from phasekit.core.signals.units import judge_size


@pytest.mark.parametrize(
    ("gain", "factor"), [(1, 1), (1e-6, 1e6), (1e6, 1e-6), (1e-3, None), (1e3, None), (0, 1)]
)
@pytest.mark.parametrize(
    "name", ["eeg/Subject*_1.edf", "eeg/S001R01.edf", "xdf/gusbamp_no_marker_footer.xdf"]
)
def test_real_eeg_in_a_wrong_unit_is_corrected_only_where_that_is_certain(
    real_data, name, gain, factor
):
    path = min(real_data.glob(name))
    eeg = open_source(path).read_all().of_kind("eeg")
    assert judge_size(gain * eeg.data, eeg.sfreq).factor == factor


def test_offsets_drift_gaps_and_bad_channels_do_not_change_the_size():
    data = 10 * np.random.default_rng(0).standard_normal((8, 5000))
    data += 3e4 + np.linspace(0, 5e4, 5000)
    data[0], data[1, :900], data[2] = 0, np.nan, data[2] * 1e4
    assert judge_size(data, 500).size_uv == pytest.approx(10, rel=0.05)

import numpy as np
import pytest

from phasekit.core.signals.triggers import decode_channel, decode_markers

CODES = [1, 2, 4, 4, 63, 17]
STARTS = np.array([100, 230, 350, 500, 640, 800])
TIMES_S = np.arange(1000) / 500


def held(width=5):
    values = np.zeros(1000, dtype=np.int64)
    for start, code in zip(STARTS, CODES, strict=True):
        values[start : start + width] = code
    return values


def edges(values):
    return np.where(np.diff(values, prepend=values[0]) != 0, values, -1)


def status_word():
    word = held() | 0xFF00 | (1 << 20)
    word[300:700] ^= 1 << 20  # The "CMS in range" flag drops out, and an epoch flag is set.
    word[:50] |= 1 << 16
    return word - (1 << 23)


@pytest.mark.parametrize(
    "values",
    [held(), held() ^ 255, ~held(), status_word(), edges(held()), edges(held() ^ 192)],
    ids=["held", "active low", "held at -1", "status word", "edges", "edges that rest high"],
)
def test_every_form_of_channel_gives_the_same_pulses(values):
    found = decode_channel("c", values.astype(np.float32), TIMES_S)
    assert found.codes.tolist() == CODES
    assert found.times_s == pytest.approx(TIMES_S[STARTS] - 0.001)
    assert found.widths_s == pytest.approx(0.01)


def test_an_edge_channel_that_lost_its_releases_keeps_its_onsets():
    values = edges(held())
    values[STARTS[:4] + 5] = -1
    found = decode_channel("c", values.astype(float), TIMES_S)
    assert (found.codes.tolist(), found.widths_s) == (CODES, None)


@pytest.mark.parametrize("as_text", [str, float])
@pytest.mark.parametrize("rest", [0, 192])
def test_markers_lose_their_releases(as_text, rest):
    changes = np.r_[0, np.flatnonzero(np.diff(held())) + 1]
    found = decode_markers("m", [as_text(c) for c in held()[changes] ^ rest], TIMES_S[changes])
    assert found.codes.tolist() == CODES
    assert found.times_s == pytest.approx(TIMES_S[STARTS])


def test_a_code_that_is_repeated_while_held_is_one_event():
    found = decode_markers("m", ["5", "5", "5", "5", "9"], np.array([1, 1.02, 1.04, 2, 3]))
    assert (found.codes.tolist(), found.indices.tolist()) == ([5, 5, 9], [0, 3, 4])


@pytest.mark.parametrize("texts", [["1", "0"], ["1", "2"], ["S  1", "S  0"]])
def test_conditions_that_alternate_are_all_events(texts):
    assert len(decode_markers("m", texts * 5, np.arange(10) * 0.5).codes) == 10

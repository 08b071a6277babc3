"""Record EEG to an XDF file, collect a rest, and look at the live signal. It needs no window."""

from phasekit.components import EEGStream, Session
from phasekit.core.phase import screen_alpha

with Session("eeg_example", participant="01", rig="virtual") as session:
    eeg = EEGStream(session, channels=["O1", "Oz", "O2"])
    inlet = eeg.stream.inlet
    print(f"{inlet.name}: {len(inlet.labels)} channels at {inlet.sfreq:g} Hz")
    session.begin()  # From here on, everything is recorded.

    rest = eeg.record_rest(3)  # A real study takes minutes.
    screening = screen_alpha(rest.data_uv, rest.sfreq)
    print(screening.reason)

    session.wait(0.5)  # Waiting this way keeps the devices polled.
    history = eeg.stream.history
    recent = history.since(history.newest_lsl - 0.5)
    o1_uv = recent.data[inlet.labels.index("O1")]
    session.save_trial(peak_hz=screening.peak_hz, o1_sd_uv=o1_uv.std())

    print("The recording is", session.folder.recording)

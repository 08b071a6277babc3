"""Step through a paradigm's protocol, as the Next Trial component does. It needs no window."""

from phasekit.components import Marker, Session
from phasekit.core import Experiment

pvt = Experiment.find("pvt")  # Or the folder of your own study, with its protocol.py.

with Session(pvt, participant="01", rig="virtual", preset="demo", out="data") as session:
    marker = Marker(session, column="onset_lsl")
    session.begin()

    for _ in range(3):  # A whole run is `while session.trial:`.
        trial = session.trial
        print(f"Trial {trial.trial} of block {trial.block}: {dict(trial)}")
        marker.start("example", when="now")
        session.wait(0.2)
        # The row goes to the protocol, which scores it and plans the next trial, and then to disk.
        session.save_trial(rt_s=None, false_starts=0)

    # The protocol has trials left, so this run counts as unfinished: `resume=True` would go on.
    print("Trials are in", session.folder.path / "trials.csv")

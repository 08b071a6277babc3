"""Read one run folder: its logs, and the recordings of each of its parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from phasekit.analysis.eeg.recording import Recording
from phasekit.analysis.readers.recordings import xdf
from phasekit.analysis.readers.recordings.formats import find_recordings, format_of, open_source
from phasekit.analysis.readers.recordings.gaze import read_gaze
from phasekit.analysis.readers.recordings.xdf_file import XdfFile, open_xdf
from phasekit.analysis.readers.runs.placement import BY_FLASHES, Piece, place
from phasekit.analysis.readers.runs.run_eeg import read_run_eeg, with_cap_and_reference
from phasekit.core.design.experiment import PARADIGMS, spelt_paradigm
from phasekit.core.errors import InputError
from phasekit.core.files.retyped import doubts, keyword
from phasekit.core.files.run_folder import EVENT_COLUMNS, TRIAL_COLUMNS, read_info
from phasekit.core.files.tables import load_table
from phasekit.core.files.writer import newest
from phasekit.core.signals.alignment import AlignmentError
from phasekit.core.signals.description import EEGDescription, stored_description

LOOSE_RESIDUAL_S = 0.003
_OWN_RECORDING = re.compile(r"recording(?:_part-(\d+))?\.xdf(z|\.gz)?", re.IGNORECASE)
_DELAY_WINDOW = 31


@dataclass
class Run:
    """A run as it was logged, each part on its own clock.

    Attributes
    ----------
    pieces
        Where the amplifier's own recordings lie in the run. They replace the XDF's EEG.
    stream
        The user's choice among the EEG streams of an XDF file.
    """

    folder: Path
    info: dict[str, Any]
    trials: pd.DataFrame
    events: pd.DataFrame
    stream: str | None = None
    pieces: list[Piece] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"session {self.info['session']}, run {self.info['run']}"

    @property
    def parts(self) -> list[int]:
        """The parts in which anything was logged."""
        return sorted({*self.trials["part"], *self.events["part"]}) or [1]

    def attach(self, paths: Sequence[Path]) -> None:
        """Align recordings to this run. At least one must fit; any others are named."""
        faults = []
        lag_s = assumed_light_lag_s(self.trials, self.info)
        for path in paths:
            source = open_source(path, self.stream or self.info["notes"].get("eeg_stream"))
            if not source.labels:
                continue
            try:
                self.pieces += place(source, self.trials, self.events, light_lag_s=lag_s)
                self.warnings += source.warnings
            except AlignmentError as error:
                faults.append(error)
        if faults and not self.pieces:
            raise faults[0]
        self.warnings += [f"A recording is not used: {error}" for error in faults]
        unlit = "light_lsl" in self.trials and self.trials["light_lsl"].isna().all()
        if unlit and any(piece.method.startswith(BY_FLASHES) for piece in self.pieces):
            self.warnings.append(
                "The recording was aligned by its flashes alone, so the screen's mean lag is not "
                f"measured but taken as {1000 * lag_s:g} ms (monitor.light_lag_ms). Stimuli lie "
                "right in the EEG; responses and reaction times are off by that figure's error."
            )
        self.warnings += [piece.doubt for piece in self.pieces if piece.doubt]
        for piece in self.pieces:
            if piece.fit.residual_s > LOOSE_RESIDUAL_S:
                self.warnings.append(
                    f"{piece.path.name} fits the log loosely: {1000 * piece.fit.residual_s:.1f} ms."
                )

    def recordings(self, stream_type: str, warnings: list[str]) -> list[tuple[int, Recording]]:
        """Read a stream, and return each stretch of it with the number of its part."""
        if stream_type == "EEG" and self.pieces:
            return self._placed_recordings(warnings)
        found: list[tuple[int, Recording]] = []
        for path in sorted(self.folder.iterdir()):
            named = _OWN_RECORDING.fullmatch(path.name)
            part = int(named[1] or 1) if named else None
            if part in self.parts and all(part != done for done, _ in found):
                try:
                    found += [(part, r) for r in self._read_xdf(path, part, stream_type, warnings)]
                except xdf.StreamChoiceError:
                    raise
                except InputError as error:
                    warnings.append(f"A recording is not used: {error}")
        return sorted(found, key=lambda pair: pair[0])

    def eeg_description(self, part: int) -> EEGDescription | None:
        """Return what the run knew of its EEG in one part. Format 1 stored none."""
        return stored_description(self.info, part)

    def _read_xdf(
        self, path: Path, part: int, stream_type: str, warnings: list[str]
    ) -> list[Recording]:
        with open_xdf(path) as file:
            if stream_type == "EEG":
                found = self._read_eeg(file, part)
            elif stream_type == "Gaze":
                found = read_gaze(file, self.info, self.events[self.events["part"] <= part])
            else:
                streams = xdf.choose(file, stream_type)
                found = [xdf.read_recording(file, streams, is_brain=False)] if streams else []
        warnings += file.warnings
        return found

    def _read_eeg(self, file: XdfFile, part: int) -> list[Recording]:
        described, own = self.eeg_description(part), self.info["notes"].get("eeg_stream")
        if described:
            own = {"name": described.stream, "source_id": described.source_id}
        if not (streams := xdf.choose(file, "EEG", self.stream or own)):
            return []
        until_s = min(self._logged("eeg_lost", part), default=np.inf)
        recording = read_run_eeg(file, streams, described, self.info, until_s)
        return [replace(recording, times=recording.times - self._delay_s(part, recording.times))]

    def _logged(self, name: str, part: int) -> pd.Series:
        """Return the values of an event in one part, by their times."""
        log = self.events[(self.events["name"] == name) & (self.events["part"] == part)]
        return pd.to_numeric(log.set_index("time_lsl")["value"], errors="coerce").dropna()

    def _delay_s(self, part: int, times_s: Any) -> Any:
        """Return the delay of the EEG's timestamps: as measured during the part, or as noted."""
        delays_s = self._logged("eeg_delay", part)
        if delays_s.empty:
            described = self.eeg_description(part)
            return described.delay_s if described else self.info["notes"].get("eeg_delay_s") or 0.0
        smooth_s = delays_s.rolling(_DELAY_WINDOW, center=True, min_periods=1).mean()
        return np.interp(times_s - delays_s.median(), delays_s.index, smooth_s)

    def _placed_recordings(self, warnings: list[str]) -> list[tuple[int, Recording]]:
        found = []
        for path in dict.fromkeys(piece.path for piece in self.pieces):
            whole = open_source(
                path, self.stream or self.info["notes"].get("eeg_stream")
            ).read_all()
            whole = with_cap_and_reference(whole, self.eeg_description(self.parts[0]), warnings)
            for piece in self.pieces:
                if piece.path == path and len((r := whole.crop(piece.start_s, piece.stop_s)).times):
                    found.append((piece.part, replace(r, times=piece.fit.to_logged(r.times))))
        return sorted(found, key=lambda pair: (pair[0], pair[1].times[0]))


def assumed_light_lag_s(trials: pd.DataFrame, info: dict[str, Any]) -> float:
    """Return the rig's lag from flip to light; 0 if it is unknown or the stimulus is no screen."""
    monitor = info.get("rig", {}).get("monitor") or {}
    return (monitor.get("light_lag_ms") or 0) / 1000 if "light_lsl" in trials else 0.0


def read_run_info(folder: Path) -> dict[str, Any]:
    """Return a run's `run.json`, with what an analysis relies on checked."""
    defaults: dict[str, Any] = {
        "session": "1",
        "run": 1,
        "notes": {},
        "settings": {},
        "analysis": {},
    }
    info = defaults | read_info(folder)
    kinds = {"participant": str, "paradigm": str, "notes": dict, "settings": dict, "analysis": dict}
    for name, kind in kinds.items():
        if not isinstance(info.get(name), kind):
            raise InputError(f"{folder / 'run.json'} is damaged: '{name}' is missing or wrong.")
    # An experiment of the user's own may be called `Posner`, and then its folder is so spelt too.
    if info["settings"] and info["paradigm"] != folder.absolute().parent.name:
        info["paradigm"] = spelt_paradigm(info["paradigm"])
    return info


def read_logs(folder: Path, stream: str | None = None) -> Run:
    """Read a run's `run.json`, trials and events."""
    info, warnings = read_run_info(folder), list[str]()
    descriptions = (stored_description(info, int(part)) for part in info.get("eeg") or ())
    warnings += dict.fromkeys(text for each in descriptions if each for text in each.caveats)
    for faults in info.get("recording_faults", {}).values():
        warnings += faults
    trials = _read_log(folder, "trials", TRIAL_COLUMNS, warnings)
    if info["paradigm"] in PARADIGMS:
        trials["stage"] = trials["stage"].map(lambda x: keyword(x) if isinstance(x, str) else x)
    events = _read_log(folder, "events", EVENT_COLUMNS, warnings)
    if info["paradigm"] in PARADIGMS:
        warnings += doubts(folder / "events.csv", "name", events["name"].unique().tolist())
    # An interrupted trial is run again, so the events of its first attempt get no trial number.
    last_try = events.groupby(["trial", "name"])["part"].transform("max")
    abandoned = (
        (events["part"] < last_try).groupby([events["trial"], events["part"]]).transform("any")
    )
    if (abandoned := abandoned.eq(True)).any():
        events["trial"] = events["trial"].where(~abandoned)
    return Run(folder, info, trials, events, stream, warnings=warnings)


def load_run(folder: Path, recordings: Sequence[Path] = (), stream: str | None = None) -> Run:
    """Read a run, and align these recordings to it, or else any others that lie in its folder."""
    run = read_logs(folder, stream)
    if len(run.trials):
        inside = [p for p in find_recordings(folder) if not _OWN_RECORDING.fullmatch(p.name)]
        if (folder / "recording.xdf").exists():  # Then another XDF is a backup, not the EEG.
            inside = [path for path in inside if format_of(path) != "XDF"]
        run.attach(recordings or inside)
    return run


def _read_log(folder: Path, name: str, columns: Sequence[str], warnings: list[str]) -> pd.DataFrame:
    path = newest(folder / f"{name}.csv")
    if not path.exists():
        saved = {other.name.lower(): other for other in folder.iterdir()}
        path = saved.get(f"{name}.csv") or saved.get(f"{name}.xlsx") or path
    log = pd.DataFrame()
    if path.exists() or name == "trials":
        table = load_table(path, is_log=True)
        warnings += table.warnings
        log = pd.DataFrame(table.rows, columns=[column.lower() for column in table.header])
        if not any("_" in column for column in log):  # Someone has retyped the header as words.
            log = log.rename(columns=lambda column: column.replace(" ", "_"))
    needed = TRIAL_COLUMNS if name == "trials" else ("time_lsl", "name")
    if len(log) and (missing := [column for column in needed if column not in log]):
        raise InputError(
            f"{path} has no column '{missing[0]}'. Its columns are: {', '.join(log.columns)}."
        )
    log = log.reindex(columns=list(dict.fromkeys([*columns, *log.columns, "part"])))
    for column in log.columns:
        is_number = column.endswith("_lsl") or column in ("rt_s", "part")
        if is_number and not pd.api.types.is_numeric_dtype(log[column]):
            numbers = pd.to_numeric(log[column], errors="coerce").astype(float)
            if len(wrong := log[column][numbers.isna() & log[column].notna()]):
                raise InputError(
                    f"{path}: '{wrong.iloc[0]}' in column {column} is not a number. If a "
                    "spreadsheet changed it, go back to the file as it was first written."
                )
            log[column] = numbers
    return log.assign(part=log["part"].ffill().fillna(1).astype(int))

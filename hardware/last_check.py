"""Store the latest result of `phasekit check` for each rig, and apply its measured delays."""

import hashlib
import json
import platform
from pathlib import Path
from typing import Any

from phasekit.core.files.writer import write_file
from phasekit.hardware.rig import Rig

# These settings affect no delay, so a check stays valid when they are edited.
_NO_MATTER: dict[str, Any] = {
    "monitor": {"width_cm", "distance_cm", "light_lag_ms"},
    "eeg": {"timeout_s", "delay_ms"},
    "virtual": {"participant", "effect", "alpha_hz", "alpha_uv", "noise_uv", "dropouts_s"},
    "recorder": True,
    "speaker": True,
    "stimulator": {"min_interval_s", "max_pulses", "pulse_ms"},
    "buttons": True,
    "button_box": True,
    "gaze": True,
}


def save_check(rig: Rig, result: dict[str, Any]) -> None:
    path = _path(rig)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, json.dumps(result, indent=1))


def latest_check(rig: Rig) -> dict[str, Any] | None:
    """Return the latest check of exactly these devices, or None."""
    return _read(_path(rig))


def with_delays(rig: Rig, check: dict[str, Any] | None) -> Rig:
    """Fill in the measured delays. A value in the rig file, or a sync channel, comes first."""
    delays, changes = check["delays"] if check else {}, dict[str, Any]()
    lag_ms, delay_ms = delays.get("light_lag_ms"), delays.get("eeg_delay_ms")
    if lag_ms and rig.monitor and rig.monitor.light_lag_ms is None and not rig.virtual:
        changes["monitor"] = rig.monitor.model_copy(update={"light_lag_ms": lag_ms})
    if delay_ms and rig.eeg and rig.eeg.delay_ms is None and not rig.eeg.sync_channel:
        changes["eeg"] = rig.eeg.model_copy(update={"delay_ms": delay_ms})
    return rig.model_copy(update=changes)


def check_warnings(rig: Rig, rig_file: str | Path) -> list[str]:
    """Warn if a real rig failed its check, or has changed since, and so has lost its delays."""
    if rig.virtual:
        return []
    if check := latest_check(rig):
        failed = [f["name"] for f in check["findings"] if f["verdict"] in ("fail", "missing")]
        failed = [name for name in failed if name != "electrodes"]  # They change with each cap.
        return [f"The rig failed its last `phasekit check`: {', '.join(failed)}."] if failed else []
    earlier = filter(None, map(_read, _path(rig).parent.glob("*.json")))
    if any(check.get("rig_file") == str(Path(rig_file).resolve()) for check in earlier):
        return ["The rig has changed, so its measured delays are not used. Run `phasekit check`."]
    return []


def _path(rig: Rig) -> Path:
    # Without the defaults, a setting that a later release adds does not change the name.
    tables = rig.model_dump(mode="json", exclude=_NO_MATTER, exclude_defaults=True)
    text = json.dumps([platform.node(), tables], sort_keys=True)
    name = f"{'virtual' if rig.virtual else 'rig'}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return Path.home() / ".phasekit" / "checks" / f"{name}.json"


def _read(path: Path) -> dict[str, Any] | None:
    try:
        check = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return check if isinstance(check, dict) and {"delays", "findings"} <= set(check) else None

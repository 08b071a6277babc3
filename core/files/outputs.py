"""Write a folder of results, replacing or removing only files that phasekit wrote."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from phasekit.core.errors import InputError
from phasekit.core.files.writer import write_file

MANIFEST = ".phasekit-files.json"
_SIGNATURE = "# Written by `phasekit compile`: "

# The first release kept no list of its files. These are all the names that it used.
_FIRST_RELEASE = re.compile(
    r"report\.html|results\.json|(accuracy_by_\w+|alignment|all_trials|antiphase"
    r"|alpha_frequency|bands|behaviour|blocks|cleaning|clusters_\w+|correlations|decoding(_group)?"
    r"|eeg_\w+|equivalence|excluded|fft|frequency_error|gamma|hit_rates(_by_phase)?|kl_map"
    r"|lateralisation(_clusters)?|modulation_\w+|narrow_band|participants|phase_accuracy"
    r"|phase_opposition|phase_profiles|plv_map|power(_rt)?|rhythm(_slopes)?|rt_by_bin|scored_trials"
    r"|sides|skipped|smoothed_rt|sources|stage2(_strict)?|stages|strongest_bands|studies"
    r"|timed_targets|trial_accounting|trial_counts|\w+_by_participant|plv|controls|one_cycle)\.csv"
)


class Outputs:
    """The files of one result. Call `check` before any `write`, and `finish` after the last."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._old = _earlier_files(folder)
        self._new: dict[str, str] = {}

    def check(self, names: Iterable[str]) -> None:
        """Raise `InputError` if a file that phasekit did not write has one of these names."""
        for name in names:
            if name not in self._old and name not in self._new and (self.folder / name).is_file():
                raise _not_ours(self.folder / name)

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file, given its path inside the folder with / between the parts."""
        self.check([name])
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        self._set_aside_if_edited(name)
        self._new[name] = ""
        # Listed first, so that after a crash the file is still known to be ours.
        self._save(self._old | self._new)
        write_file(path, content)
        self._new[name] = _digest(path.read_bytes())

    def remove_stale(self, keep: Iterable[str] = ()) -> list[str]:
        """Remove files left over from the last result, and return those that are locked."""
        held = []
        for name in sorted(self._old.keys() - self._new.keys() - set(keep)):
            try:
                self._set_aside_if_edited(name)
                (self.folder / name).unlink(missing_ok=True)
                del self._old[name]
            except OSError:
                held.append(name)
        return held

    def finish(self) -> None:
        self._save(self._old | self._new)

    def _save(self, files: dict[str, str]) -> None:
        write_file(self.folder / MANIFEST, json.dumps(files, indent=1) + "\n")

    def _set_aside_if_edited(self, name: str) -> None:
        path, known = self.folder / name, self._old.get(name)
        # `write_file` reports a lock.
        with contextlib.suppress(FileNotFoundError, PermissionError):
            if known and known != (digest := _digest(path.read_bytes())):
                path.replace(path.with_stem(f"{path.stem}.edited-{digest[:6]}"))


def check_ours(path: Path, mark: str) -> None:
    """Raise `InputError` if a file exists and lacks `mark`, which phasekit always writes."""
    if path.is_file() and mark.encode() not in path.read_bytes():
        raise _not_ours(path)


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and phasekit did not write it. Move it away, or choose another folder "
        "with --out."
    )


def signed(script: str) -> str:
    """Append a checksum line, from which `is_signed` can tell whether the script was edited."""
    body = script.rstrip("\n") + "\n"
    return f"{body}{_SIGNATURE}{_digest(body.encode())}\n"


def is_signed(content: bytes) -> bool:
    body, _, digest = content.replace(b"\r\n", b"\n").rpartition(_SIGNATURE.encode())
    return digest.strip() == _digest(body).encode()


def is_unsigned_script(content: bytes) -> bool:
    """Whether this is a phasekit experiment's script as the first release or Builder writes it.

    Nothing in such a script tells whether someone has edited it.
    """
    is_ours = b"Experiment Builder" in content[:600] and b"import phasekit.components" in content
    return is_ours and _SIGNATURE.encode() not in content


def keep_copy(path: Path) -> Path:
    """Copy a file that is about to be replaced, under a name that no other content gets."""
    content = path.read_bytes()
    write_file(copy := path.with_name(f"{path.name}.{_digest(content)[:6]}.bak"), content)
    return copy


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _earlier_files(folder: Path) -> dict[str, str]:
    """Return the digest of each file that phasekit wrote here, or "" where it is not known."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        files = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        inside = re.compile(r"(\w[\w-]*/)?\w[\w .-]*")
        return {name: str(digest) for name, digest in files.items() if inside.fullmatch(name)}
    with contextlib.suppress(OSError):
        if b'"needs_more_data"' in (results := folder / "results.json").read_bytes():
            end_s = results.stat().st_mtime  # The tables were written just before this file.
            return {
                path.name: ""
                for path in folder.iterdir()
                if _FIRST_RELEASE.fullmatch(path.name)
                and (path.suffix != ".csv" or abs(end_s - path.stat().st_mtime) < 120)
            }
    return {}

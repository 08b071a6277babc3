"""Parse the names and folders of the files in a BIDS data set."""

import re
from pathlib import Path


def entities(path: Path) -> dict[str, str]:
    """Return what a name in the style of BIDS says, such as `{"sub": "01", "ses": "2"}`."""
    if not path.name.startswith("sub-"):
        return {}
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def bids_root(path: Path) -> Path | None:
    """Return the BIDS data set that a path is, or that it lies in under a participant's folder."""
    path = path.absolute()
    for depth, folder in enumerate((path, *path.parents[:4])):
        if (folder / "dataset_description.json").is_file():
            return folder if not depth or path.parts[-depth].startswith("sub-") else None
    return None

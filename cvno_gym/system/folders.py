"""The folders that files go to. In a container there may be no home, and little is writable."""

import os
import uuid
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """Expand a leading `~`, which a shell leaves alone in `--out=~/x`."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise ValueError(f"{path} starts with a home folder that does not exist") from None


def cache_folder() -> Path:
    """Return the folder for this project's caches, or raise a `ValueError` if there is none."""
    if chosen := os.environ.get("CVNO_CACHE_DIR"):
        return expanded(chosen)
    import platformdirs

    try:
        return expanded(platformdirs.user_cache_dir("cvno-gym", appauthor=False))
    except RuntimeError:
        raise ValueError("there is no home folder to keep a cache in") from None


def make_writable_folder(folder: Path) -> None:
    """Make the folder if it is missing, and raise an `OSError` unless a file can be made in it."""
    folder.mkdir(parents=True, exist_ok=True)
    trial = folder / f".{uuid.uuid4().hex}.tmp"  # On Windows, `tempfile` would retry for hours.
    trial.touch()
    trial.unlink()

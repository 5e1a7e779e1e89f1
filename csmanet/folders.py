"""New folders for results. Nothing is ever overwritten."""

import re
import time
from itertools import count
from pathlib import Path

from csma_core.errors import InputError
from csma_core.files import writing


def new_folder(out: Path | None, title: str) -> Path:
    """`out`, which must be new or empty. Without it, a new folder under runs/."""
    if out is not None:
        try:
            if out.exists() and (not out.is_dir() or any(out.iterdir())):
                raise InputError(f"{out}: already holds something. Name a new or empty folder")
            out.mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"{out}: cannot be made: {error.strerror}") from None
        except OSError:
            with writing(out):
                raise
        return out
    stem = re.sub(r"[^\w.-]+", "-", title)[:60] + time.strftime("-%Y%m%d-%H%M%S")
    with writing(parent := Path("runs")):
        parent.mkdir(exist_ok=True)
        for number in count(1):
            folder = parent / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    return folder

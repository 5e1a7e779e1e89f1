"""Keeping compiled kernels between runs."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from platformdirs import user_cache_path


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache. Loading from it leaves out the set-up that only compiling needs (0.5 s)."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file, of whatever kind, only means compiling again
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def cache_folder(sources: Iterable[str]) -> Path:
    """Numba checks only a kernel's own file for changes, so the rest go into the folder's name."""
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in sorted(sources)))
    root = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(root) / "csmanet" if root else user_cache_path("csmanet")) / digest.hexdigest()[
        :16
    ]


def enable_cache(kernel: Any, folder: Path) -> None:
    """Keep what `kernel` compiles in `folder`. If that cannot be written, every run compiles."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    # Numba would fall back on the package's folder, and there miss changes to the other sources.
    if not os.access(folder, os.W_OK):
        return
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError):
            kernel._cache = _QuickCache(kernel.py_func)
    finally:
        numba.config.CACHE_DIR = before

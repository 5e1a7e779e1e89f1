"""Loading a user's own policy class from its file."""

import functools
import inspect
from pathlib import Path
from typing import Any

from csma_core.config.schema import suggestion
from csma_core.errors import InputError
from csma_core.policy_files import policy_sources
from csma_core.streams import derive_key
from nodes.neighbours import PolicyFolder
from nodes.policy_errors import describe_error


def load_policy_class(kind: str) -> type[Any]:
    """Run the file of a `kind` such as "my_file.py:MyPolicy", and return the class."""
    file, _, name = kind.rpartition(":")
    try:
        sources = policy_sources(file)
    except OSError as error:
        raise InputError(f"{file}: the policy file cannot be read: {error.strerror}") from None
    names = _run_file(file, tuple(sources.values()))
    classes = {key: value for key, value in names.items() if isinstance(value, type)}
    if name not in classes:
        hint = f" {suggestion(name, classes)}" if classes else ""
        raise InputError(f'{file}: has no class "{name}".{hint}')
    if not callable(getattr(classes[name], "observe", None)):
        raise InputError(f'{file}: the class "{name}" needs a method observe(self, idle)')
    return classes[name]


def mentions_p(policy_class: type[Any]) -> bool:
    """Whether a class seems to offer a p, as far as that shows without making one."""
    members = (member for base in policy_class.__mro__ for member in vars(base).values())
    codes = (member.__code__ for member in members if inspect.isfunction(member))
    return hasattr(policy_class, "p") or any("p" in code.co_names for code in codes)


# Keyed by the sources, so that a file edited between two runs in a notebook is read again.
@functools.cache
def _run_file(file: str, sources: tuple[bytes, ...]) -> dict[str, Any]:
    folder = PolicyFolder(Path(file).parent, f"policy_{derive_key(file):x}")
    try:
        module = folder.run(Path(file).stem.replace(".", "_"), file, sources[0])
    except (Exception, SystemExit) as error:
        raise InputError(describe_error(error, file)) from None
    return vars(module)

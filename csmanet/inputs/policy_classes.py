"""A policy class that is given from Python, in place of a file name.

The class is saved, as it is at that moment, to a policy file of its own. From there on it is like
any other: node processes and sweep workers load it, and the run folder keeps a copy.
"""

import atexit
import base64
import functools
import hashlib
import inspect
import io
import linecache
import marshal
import pickle
import pprint
import re
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from csma_core.config.schema import fold
from csma_core.errors import InputError

_OUR_PACKAGES = ("csmanet", "csma_core", "nodes", "medium", "analysis", "broker_config")
_FILE = """\
# The class {name}, as it was when it was given to csmanet from Python.

import base64
import linecache
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("this class needs Python {version[0]}.{version[1]}, which saved it")

# The lines of its functions, for error messages and for the compiler. Do not edit them: give the
# class anew.
_SOURCES = {sources}

for _file, _lines in _SOURCES.items():
    _text = [_lines.get(number, "") + "\\n" for number in range(1, max(_lines) + 1)]
    linecache.cache[_file] = (0, None, _text, _file)

{name} = pickle.loads(base64.b64decode({pickled!r}))
"""
# By file, its lines by number.
_Sources = dict[str, dict[int, str]]


def with_policy_files(table: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a user's dict, with "file.py:Class" for each class in it."""
    kinds = functools.cache(_saved)

    def converted(data: Any, key: Any) -> Any:
        if isinstance(data, type):
            is_whole_table = fold(str(key)).endswith("algorithm")
            return {"kind": kinds(data)} if is_whole_table else kinds(data)
        if isinstance(data, Mapping):
            return {inner_key: converted(inner, inner_key) for inner_key, inner in data.items()}
        if isinstance(data, list | tuple):
            return [converted(inner, key) for inner in data]
        return data

    try:
        return {key: converted(value, key) for key, value in table.items()}
    except RecursionError:
        raise InputError("the input: is nested without end") from None


def _saved(policy_class: type) -> str:
    name = policy_class.__name__ if policy_class.__name__.isidentifier() else "Policy"
    sources: _Sources = {}
    try:
        pickled = base64.b64encode(_pickled(policy_class, sources)).decode()
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(
            f'the class "{name}" cannot be sent to the nodes: {error}. Make such a thing in its '
            f'__init__, or put the class in a file and name it as "my_file.py:{name}"'
        ) from None
    listing = pprint.pformat(sources, width=200)
    text = _FILE.format(name=name, sources=listing, version=sys.version_info[:2], pickled=pickled)
    file = Path(_scratch().name, hashlib.sha256(text.encode()).hexdigest()[:16], f"{name}.py")
    file.parent.mkdir(exist_ok=True)
    file.write_text(text, encoding="utf-8")
    return f"{file}:{name}"


def _pickled(policy_class: type, sources: _Sources) -> bytes:
    """The lines of each function that goes with it are added to `sources`."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: object) -> Any:
            if isinstance(thing, CodeType):
                # Version 2 shares no references, so the same code gives the same bytes.
                return marshal.loads, (marshal.dumps(_with_source(thing, sources), 2),)
            recipe = super().reducer_override(thing)
            if not isinstance(thing, type) or recipe is NotImplemented:
                return recipe
            # With its tracking id, loading the class would overwrite the user's own.
            make, arguments, *rest = recipe
            untracked = (None if _is_tracking_id(each) else each for each in arguments)
            return make, tuple(untracked), *rest

    with io.BytesIO() as file, _users_modules_by_value():
        Pickler(file).dump(policy_class)
        return file.getvalue()


def _with_source(code: CodeType, sources: _Sources) -> CodeType:
    """Under a file name of its own, which stays true if the user's file is edited later."""
    try:
        lines, first = inspect.getsourcelines(code)
    except (OSError, TypeError):  # a method that `dataclass` wrote, for example
        return code
    version = hashlib.sha256("".join(linecache.getlines(code.co_filename)).encode()).hexdigest()
    file = f"version {version[:6]} of {code.co_filename}"
    sources.setdefault(file, {}).update(enumerate((line.rstrip("\n") for line in lines), first))
    return _in_file(code, file)


def _in_file(code: CodeType, file: str) -> CodeType:
    inner = (
        _in_file(each, file) if isinstance(each, CodeType) else each for each in code.co_consts
    )
    return code.replace(co_filename=file, co_consts=tuple(inner))


def _is_tracking_id(argument: object) -> bool:
    return isinstance(argument, str) and re.fullmatch("[0-9a-f]{32}", argument) is not None


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lasts as long as this process, since a loaded scenario may name its files."""
    scratch = tempfile.TemporaryDirectory(prefix="csmanet-policies-")
    atexit.register(scratch.cleanup)
    return scratch


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """A node process can import what is installed, but not a module beside the user's script."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for name, module in list(sys.modules.items())
        if _is_users(name, module) and name not in already
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType or name.partition(".")[0] in _OUR_PACKAGES:
        return False
    file = vars(module).get("__file__") or ""
    is_installed = "-packages" in file or file.startswith(sysconfig.get_path("stdlib"))
    return module.__name__ == name and file.endswith(".py") and not is_installed

"""Running a policy's file so that it can import the files beside it."""

import builtins
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from csma_core.policy_files import module_file


class PolicyFolder:
    """Imports for one policy alone, so two policies may each have a `helper.py` of their own.

    Nothing is added to `sys.path`, and the modules are registered under `prefix`.
    """

    def __init__(self, folder: Path, prefix: str) -> None:
        self._folder, self._prefix = folder, prefix
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}

    def run(self, name: str, file: str, source: bytes) -> ModuleType:
        """Run `source` as the module of that dotted name."""
        module = self._register(name)
        is_package = Path(file).name == "__init__.py"
        vars(module).update(__file__=file, __builtins__=self._builtins)
        module.__package__ = name if is_package else name.rpartition(".")[0]
        try:
            exec(compile(source, file, "exec"), vars(module))
        except BaseException:
            del self._modules[name]
            raise
        return module

    def _register(self, name: str) -> ModuleType:
        module = ModuleType(f"{self._prefix}_{name.replace('.', '_')}")
        self._modules[name] = sys.modules[module.__name__] = module
        return module

    def _load(self, name: str) -> ModuleType:
        parent, _, last = name.rpartition(".")
        package = self._load(parent) if parent else None
        if name not in self._modules:
            if file := module_file(self._folder, name):
                self.run(name, str(file), file.read_bytes())
            elif self._folder.joinpath(*name.split(".")).is_dir():
                self._register(name)
            else:
                raise ModuleNotFoundError(f"No module named {name!r}")
            if package:
                setattr(package, last, self._modules[name])
        return self._modules[name]

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        parts = name.split(".") if name else []
        if level:
            package = [part for part in (globals or {})["__package__"].split(".") if part]
            if level > len(package):
                raise ImportError('a policy is in no package: write "import helper", with no dot')
            parts = package[: len(package) + 1 - level] + parts
        name = ".".join(parts)
        members = [f"{name}.{member}" for member in fromlist or ()]
        if not (level or any(module_file(self._folder, n) for n in (parts[0], name, *members))):
            return builtins.__import__(name, globals, locals, fromlist or ())
        module = self._load(name)
        for member in members:
            if module_file(self._folder, member):
                self._load(member)
        return module if fromlist else self._modules[parts[0]]

"""What the script has set in modules, which a worker would otherwise have as they are imported.

The run copies the globals of the user's own modules, and the constants of installed ones. A worker
imports a module as usual, when it needs it, and then puts in those values that differ.
"""

from __future__ import annotations

import importlib.metadata
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from sspcx._running.isolation.copies import Copy
from sspcx._running.isolation.updates import Updater

_PLAIN = (bool, int, float, complex, str, type(None))

Globals = dict[str, dict[str, Any]]  # by the module's name


def globals_to_send() -> tuple[Globals, Globals]:
    """Return those of the user's own modules, and those of installed ones."""
    folders = [Path(each).absolute() for each in map(str, sys.path)]
    libraries = tuple(f"{each}{os.sep}" for each in folders if any(each.glob("*.dist-info")))
    standard, built = f"{Path(os.__file__).parent}{os.sep}", _built_from_source()
    own: Globals = {}
    installed: Globals = {}
    for name, values, file in _loaded():
        is_installed = file.startswith(libraries) or f"-packages{os.sep}" in file
        if file in built or not (is_installed or file.startswith(standard)):
            own[name] = {k: v for k, v in values.items() if not _is_of_the_import(name, k, v)}
        elif is_installed and "._" not in f".{name}" and (constants := _constants(values)):
            installed[name] = constants
    return own, installed


def _loaded() -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yield the name, globals and source file of each module, but for the script and sspcx."""
    for name, module in list(sys.modules.items()):
        if issubclass(type(module), ModuleType) and not name.startswith(("__", "sspcx")):
            values = dict(object.__getattribute__(module, "__dict__"))  # a lazy one stays so
            spec = values.get("__spec__")
            if spec and spec.name == name and str(spec.origin).endswith(".py"):
                yield name, values, spec.origin


def _built_from_source() -> set[str]:
    """Return the files of packages that were installed from a folder or a repository."""
    files = set()
    for package in importlib.metadata.distributions():
        origin = package.read_text("direct_url.json") or ""
        is_from_source = '"dir_info"' in origin or '"vcs_info"' in origin
        if is_from_source and "conda" not in (package.read_text("INSTALLER") or ""):
            files |= {str(package.locate_file(each)) for each in package.files or ()}
    return files


def _is_of_the_import(module: str, key: str, value: Any) -> bool:
    is_a_submodule = type(value) is ModuleType and value.__name__ == f"{module}.{key}"
    return is_a_submodule or str(key).startswith("__")


def _constants(values: dict[str, Any]) -> dict[str, Any]:
    """Return those of a library's values that are plain constants.

    The rest of a library is its own business, such as whether it has started its threads.
    """
    plain = {str(key): value for key, value in values.items() if type(value) in _PLAIN}
    return {key: value for key, value in plain.items() if key.isupper() and key[0] != "_"}


class Restorer:
    """A finder of modules, which leaves the finding to the others and acts after the import."""

    def __init__(self, copies: dict[str, Copy], updater: Updater) -> None:
        self._copies, self._updater = copies, updater
        self._thread = threading.local()

    @contextmanager
    def installing(self) -> Iterator[None]:
        """Act on the modules that are there when the block ends, and on later ones as they come."""
        sys.meta_path.insert(0, self)
        with self._importing() as imported:
            imported += [sys.modules[name] for name, _, _ in _loaded()]
            yield

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._copies:
            return None
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        spec = next(filter(None, (each.find_spec(name, path, target) for each in others)), None)
        if spec and isinstance(spec.loader, SourceFileLoader):
            vars(spec.loader)["exec_module"] = self._execute
        return spec

    def _execute(self, module: ModuleType) -> None:
        loader: Any = module.__loader__
        del loader.exec_module
        with self._importing() as imported:
            loader.exec_module(module)
            imported.append(module)

    @contextmanager
    def _importing(self) -> Iterator[list[ModuleType]]:
        """Gather the modules that are imported in a block.

        Values may name classes of a module that is half imported, so the outermost does all.
        """
        state = vars(self._thread)
        if "imported" in state:
            yield state["imported"]
            return
        try:
            yield (imported := state.setdefault("imported", []))
        finally:
            try:
                for module in imported:  # to which an update may add
                    if copy := self._copies.get(module.__name__):
                        self._updater.update(module, copy)
                        del self._copies[module.__name__]  # and not before, so a refusal stands
            finally:
                del state["imported"]

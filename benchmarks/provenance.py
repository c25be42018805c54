"""Identify the sspcx that is imported, by its commit and by a digest of its source."""

from __future__ import annotations

import hashlib
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

_ROOT = Path(__file__).parent.parent
_PACKAGES = {  # and the folder of a checkout that holds each
    "sspcx": "src",
    "sspcx_nevergrad": "adapters",
    "sspcx_optuna": "adapters",
    "sspcx_pymoo": "adapters",
    "sspcx_scipy": "adapters",
}


class Code(NamedTuple):
    commit: str  # ends in "-dirty" if the source differs from it; "unknown" with no repository
    source: str  # the digest, which alone decides whether two are the same code


@cache
def imported() -> Code:
    specs = filter(None, map(find_spec, _PACKAGES))
    return identify([Path(spec.origin).parent for spec in specs if spec.origin])


def identify(packages: list[Path]) -> Code:
    """Return the code in some package folders, of which the core's is the first."""
    source = digest(packages)
    # An installed copy lies in no checkout, but may have the very source of this one.
    for root in (packages[0].parent.parent, _ROOT):
        own = [root / folder / name for name, folder in _PACKAGES.items()]
        if (root / ".git").exists() and digest(own) == source:
            return Code(_commit_of(root), source)
    return Code("unknown", source)


def digest(packages: Iterable[Path]) -> str:
    """Hash the names and texts of the modules, wherever they lie and however their lines end."""
    hashed = hashlib.sha256()
    for package in packages:
        modules = {p.relative_to(package.parent).as_posix(): p for p in package.rglob("*.py")}
        for name, path in sorted(modules.items()):
            hashed.update(f"{name}\0{path.read_text('utf-8')}\0".encode())
    return hashed.hexdigest()[:12]


def _commit_of(root: Path) -> str:
    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]
        return subprocess.check_output(command, cwd=root, text=True).strip()

    try:
        commit = git("rev-parse", "--short=7", "HEAD")
        changes = git("status", "--porcelain", "--untracked-files=all", "--", *_PACKAGES.values())
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{commit}-dirty" if changes else commit

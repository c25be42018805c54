"""The checkpoint file: JSON with a format name, a version and a checksum. It holds no code."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from sspcx._domain.checks import brief, whole_number
from sspcx._storage import bulk
from sspcx._storage.files import write_atomically

PathLike = str | os.PathLike[str]

_FORMAT, VERSION = "sspcx-checkpoint", 5


def as_path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={brief(value)} is not a path; pass a str or a pathlib.Path")
    path = Path(value).expanduser().absolute()  # an objective may change the working folder
    if path.is_dir():
        raise IsADirectoryError(f"{name}='{path}' is a folder; pass the path of a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"{name}='{path}' is in a folder that does not exist; make it first"
        )
    return path


def as_document(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": _FORMAT, "version": VERSION, "state": state}


def require_known(version: int, what: str) -> None:
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"{what} has checkpoint format version {brief(version)}, and this release reads "
            f"versions 1 to {VERSION}; upgrade sspcx to open a newer one"
        )


def write(path: Path, document: dict[str, Any]) -> None:
    signed = {**document, "sha256": _digest(document["state"])}
    text, held = bulk.outline(signed, allow_nan=False)
    write_atomically(path, bulk.filled(text + "\n", held, after_each=b"\n"))


def read(path: Path) -> dict[str, Any]:
    """Return the state in a file of any released version, as JSON data of the present one."""
    remedy = "restore a good copy, or start again with another path"
    try:
        with path.open("rb") as lines:
            document = bulk.load(lines)
        version = {_FORMAT: whole_number("version", document["version"], 1)}[document["format"]]
    except FileNotFoundError:
        raise FileNotFoundError(f"'{path}' does not exist; pass a file that save() wrote") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ValueError(
            f"'{path}' is not an sspcx checkpoint, or is cut short; {remedy}"
        ) from None
    require_known(version, f"'{path}'")
    content, digest = document.get("state"), _digest
    if version < VERSION:
        from sspcx._storage.older import formats

        digest = formats.digest_of_format_1 if version == 1 else digest
    if document.get("sha256") != digest(content):
        raise ValueError(f"'{path}' is damaged or was edited: its checksum is wrong; {remedy}")
    return formats.state_of(content, version) if version < VERSION else dict(content)


def _digest(content: object) -> str:
    """Hash what the data means, so that neither the order of keys nor 1 for 1.0 matters."""
    text, held = bulk.outline(content)
    plain = json.loads(text, parse_int=_as_double, parse_float=_as_double)
    digest = hashlib.sha256()
    for piece in bulk.filled(json.dumps(plain, sort_keys=True), held):
        digest.update(piece)
    return digest.hexdigest()


def _as_double(text: str) -> float:
    return float(text) + 0.0  # which turns -0.0 into 0.0

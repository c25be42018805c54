"""The checkpoint file: JSON with a format name, a version and a checksum. It holds no code."""

from __future__ import annotations

import base64
import hashlib
import json
import math
import operator
import os
from pathlib import Path
from typing import Any

import numpy as np

from sspcx._checks import brief
from sspcx._files import write_atomically
from sspcx._population import Member

PathLike = str | os.PathLike[str]

_FORMAT, _VERSION = "sspcx-checkpoint", 1


def as_path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={brief(value)} is not a path; pass a str or a pathlib.Path")
    path = Path(value)
    if path.is_dir():
        raise IsADirectoryError(f"{name}='{path}' is a folder; pass the path of a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"{name}='{path}' is in a folder that does not exist; make it first"
        )
    return path


def write(path: Path, state: dict[str, Any]) -> None:
    content = encode(state)
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "sha256": _digest(content),
        "state": content,
    }
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def read(path: Path) -> dict[str, Any]:
    remedy = "restore a good copy, or start again with another path"
    try:
        document = json.loads(path.read_bytes())
        version = {_FORMAT: operator.index(document["version"])}[document["format"]]
    except FileNotFoundError:
        raise FileNotFoundError(f"'{path}' does not exist; pass a file that save() wrote") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ValueError(
            f"'{path}' is not an sspcx checkpoint, or is cut short; {remedy}"
        ) from None
    if version != _VERSION:
        raise ValueError(
            f"'{path}' has checkpoint format version {brief(version)}, and this release reads "
            f"version {_VERSION}; upgrade sspcx to open a newer file"
        )
    if document.get("sha256") != _digest(document.get("state")):
        raise ValueError(f"'{path}' is damaged or was edited: its checksum is wrong; {remedy}")
    state: dict[str, Any] = decode(document["state"])
    return state


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def encode(value: Any) -> Any:
    """Turn state into strict JSON data. What JSON lacks becomes a dict with one `$` key."""
    if isinstance(value, bytes):  # always float64s; they are stored little-endian
        data = np.frombuffer(value).astype("<f8").tobytes()
        return {"$floats": base64.b64encode(data).decode()}
    if isinstance(value, np.ndarray):
        return {"$array": [list(value.shape), encode(value.tobytes())]}
    if isinstance(value, Member):
        return {"$member": encode(tuple(value))}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return value


def decode(value: Any) -> Any:
    """Undo `encode`. Sequences come back as tuples."""
    match value:
        case {"$floats": text}:
            return np.frombuffer(base64.b64decode(text), "<f8").astype(float).tobytes()
        case {"$array": [shape, data]}:
            return np.frombuffer(decode(data)).reshape(shape).copy()
        case {"$member": fields}:
            return Member(*decode(fields))
        case {"$float": text}:
            return float(text)
        case list():
            return tuple(decode(item) for item in value)
        case dict():
            return {key: decode(item) for key, item in value.items()}
    return value

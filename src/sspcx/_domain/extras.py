"""The error for a package that an extra would have installed."""

from __future__ import annotations

import importlib


def require_extra(module: str, extra: str) -> None:
    """Import `module`, or raise an ImportError that names the extra which brings it."""
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{module} cannot be imported ({error}); install the extra sspcx[{extra}]: "
            f'in a clone of sspcx, run pip install ".[{extra}]"',
            name=module,
        ) from error

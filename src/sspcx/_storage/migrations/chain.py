"""The present format, and the way to it from each earlier one."""

from __future__ import annotations

from typing import Any

from sspcx._storage.migrations import format1, format2, format3

_LINKS = (format1, format2, format3)  # each leads from its format to the next
VERSION = len(_LINKS) + 1


def upgraded(state: Any, version: int) -> dict[str, Any]:
    for link in _LINKS[version - 1 :]:
        state = link.next_state(state)
    return dict(state)

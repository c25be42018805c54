"""What checkpoint formats 2 to 4 write alike: members, points that are out, and archives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from sspcx._storage.codec import ARRAY, Data

# These are no results, but estimates; or else they have a key of their own among the results.
_NOT_HELD = {"estimate", "rival", "population", "best", "offspring"}
_PLAIN_KINDS = ("child", "newcomer", "guess")
_ALL = 2**52  # rows


def take(old: Data, keys: str) -> Data:
    """Return those of some entries that there are. `new=old` renames one."""
    pairs = ((key.split("=")[0], key.split("=")[-1]) for key in keys.split())
    return {new: old[before] for new, before in pairs if before in old}


def result(member: Data | None) -> Data | None:
    """Up to format 3, a tiebreak above 0 was of a result that was not asked for."""
    if member is None:
        return None
    tiebreak = int(member["tiebreak"])
    marks = {"caveat": member.get("caveat"), "is_unasked": member.get("is_unasked", tiebreak > 0)}
    own = {"number": abs(tiebreak), **{key: mark for key, mark in marks.items() if mark}}
    return take(member, "x value violation") | own


def plain_origin(origin: Data) -> Data:
    kind = origin["kind"] if origin["kind"] in _PLAIN_KINDS else "other"
    return take(origin, "run asked") | {"kind": kind}


def proposals(old: list[Data]) -> Data:
    points = ARRAY.write([ARRAY.read(each["x"]) for each in old])
    return {"points": points, "origins": [plain_origin(each["origin"]) for each in old]}


def held_results(data: Any) -> Iterator[Data | None]:
    """Yield each result in a search's state, with its constraints and residuals if it has them."""
    match data:
        case {"tiebreak": _}:
            yield result(data)
        case [{"tiebreak": _} as member, {"n_equalities": _} as told] | (
            {"member": member, "n_equalities": _} as told
        ):
            more = take(told, "constraints equalities=n_equalities residuals")
            yield (result(member) or {}) | {key: part for key, part in more.items() if part}
        case dict():
            yield from held_results([data[key] for key in sorted(data.keys() - _NOT_HELD)])
        case list():
            for item in data:
                yield from held_results(item)


def table(role: str, archive: Data) -> Data:
    lists = {key: archive.get(key) or [] for key in ("caveats", "residuals")}
    return {"role": role, "rows": archive["rows"]} | {
        key: entries if any(entries) else [] for key, entries in lists.items()
    }


def search_results(search: Data, random: Data) -> Data:
    """Return what all searches have, and what those for one objective have."""
    new = take(search, "evaluations unasked run made progress steps gained_at")
    new |= take(random, "uniforms normals") | {"spares": proposals(search["spares"])}
    new["generator"] = take(random.get("rng", random), "state increment half_word")
    new["held_results"], new["held_tables"] = [*held_results(search)], []
    if "members" in search["population"]:
        new |= {key: result(search[key]) for key in ("best", "estimate")}
        new["population"] = [*map(result, search["population"]["members"])]
        new["offspring"] = [*map(result, search.get("offspring", ()))]
    return new


def close_looks(old: Data) -> Data:
    """Return `Classic`'s. Its verdict stands, which went by their number alone."""
    new = take(old, "looks_centre=anchor looks_radius=radius looks first_value=first")
    dim = new["looks_radius"]["shape"][0] if "looks_radius" in new else 0
    return new | {"looks_have_a_bottom": 0 < 2 * int(dim) <= int(new.get("looks", 0))}


def unlisted_rows(count: int, strategy: Data) -> Data:
    """Return the keys that count the earlier rows.

    No digests were kept of the rows of `earlier=`. `Classic` counted only those that it took.
    """
    may_be_more = strategy["name"] == "Classic" and count >= strategy["population_size"]
    return {"unlisted_earlier_rows": _ALL if may_be_more else count}

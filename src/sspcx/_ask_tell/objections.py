"""What may be wrong with `constraints=`: warnings at the start, and changes since a checkpoint."""

from __future__ import annotations

import numpy as np

from sspcx._ask_tell.ledger import Ledger
from sspcx._domain.checks import brief
from sspcx._domain.notices import MovedGuessWarning, warn
from sspcx._domain.told import Rows, total_violations
from sspcx._domain.types import Array


def warn_of_the_kept(ledger: Ledger) -> None:
    """Warn of a guess that has been moved."""
    problem, space = ledger.problem, ledger.search.space
    if space.x0 is not None and space.given_x0 is not None and space.x0 is not space.given_x0:
        given, moved = (brief(problem.points.point(x)) for x in (space.given_x0, space.x0))
        warn(
            f"x0={given} is outside the constraints with keep_feasible=True, so "
            f"the search starts from {moved}",
            MovedGuessWarning,
        )


def change_of_constraints(ledger: Ledger) -> str | None:
    """Say how they have changed, as far as that shows at the best point."""
    given, result = ledger.given, ledger.result()

    def rows_at(points: Array) -> Rows:
        return given.rows(points, [*map(given.found_at, points)])

    if any(had := given.were_kept) and had != given.kept:
        return f"has {sum(given.kept)} rows with keep_feasible=True, and had {sum(had)}"
    if result.x is None:
        return None
    now, again = rows_at(result.x[None]), rows_at(result.x[None])
    g, h = (each[0] for each in now)
    most = given.counts or ledger.constraint_counts or (0, 0)  # they may have been told as rows
    if len(g) > most[0] or len(h) > most[1] or given.counts not in (None, now.counts):
        return f"has {len(g)} inequalities and {len(h)} equalities, and had {most[0]} and {most[1]}"
    if not np.array_equal(np.hstack(now), np.hstack(again)):
        return None  # they are noisy, and prove nothing
    best = result.front.x if result.front else result.x[None][: not result.violation]
    if any(each > 0 for each in total_violations(*rows_at(best), ledger.tolerance)):
        return "is violated by its best point" + "s" * bool(result.front)
    if result.inequalities is None or result.equalities is None:
        return None
    old_g, old_h = result.inequalities[::-1][: len(g)], result.equalities[::-1][: len(h)]
    new, old = np.append(g[::-1], np.abs(h[::-1])), np.append(old_g, np.abs(old_h))
    is_tighter = (new > old + 1e-6 * np.abs(old) + 1e-9).any()
    return "is tighter at its best point than it was" if is_tighter else None

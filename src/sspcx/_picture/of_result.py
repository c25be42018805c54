"""The picture of a `Result`: its improvements, and the best point or the front."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sspcx._domain.outcome import EQUALITY_TOLERANCE
from sspcx._domain.result import Result, objectives_of, with_error
from sspcx._domain.types import Array
from sspcx._picture import panels
from sspcx._picture.panels import INFEASIBLE, PLAIN, Picture, ink, label, literal, tidy

_ACROSS, _MOST_OBJECTIVES, _MOST_LINES, _MOST_DOTS = 3, 9, 15, 5000


def draw(result: Result) -> Picture:
    names = objectives_of(result)
    counts = np.array([count for count, _ in result.history], float)
    values = np.reshape([value for _, value in result.history], (len(counts), len(names)))
    parts: list[Callable[[Axes], None]] = [
        partial(_draw_history, counts, column, name, result.nfev)
        for name, column in zip(names[:_MOST_OBJECTIVES], values.T, strict=False)
    ]
    if front := result.front:
        parts.insert(0, partial(_draw_front, front.fun, result.fun, names))
    elif result.fun_stderr is not None:
        parts = [partial(_draw_estimate, result, counts, values[:, 0], names[0])]
    else:
        losses = -values if len(values) and values[-1] > values[0] else values
        parts.append(lambda axes: panels.draw_gap(axes, counts, losses, losses[-1:], result.nfev))
    if result.x is not None:
        parts.append(partial(_list_the_point, result))
    if result.residuals is not None:
        parts.append(partial(_draw_residuals, result.residuals))
    if any(each is not None and len(each) for each in (result.inequalities, result.equalities)):
        parts.append(partial(_draw_constraints, result))

    across = 2 if len(parts) in (2, 4) else _ACROSS
    down = -(-len(parts) // across)
    title = f"{result.nfev:,} evaluations, {result.nfail:,} failed; {result.message}"
    figure = Picture(title, 0.4 + 3.4 * down)
    for index, part in enumerate(parts, 1):
        part(figure.add_subplot(down, across, index))
    return figure


def _draw_front(front: Array, balanced: Array, names: list[str], axes: Axes) -> None:
    panels.draw_front(axes, front, names)
    if len(front) and len(names) <= 3:
        axes.plot(
            *balanced[:2], "o", ms=11, mfc="none", color=INFEASIBLE, label="the balanced point"
        )
        axes.legend(fontsize=8, frameon=False)


def _draw_history(counts: Array, values: Array, name: str, last: int, axes: Axes) -> None:
    if not len(values):
        tidy(axes, "Best so far", ylabel=label(name))
        panels.say(axes, "no feasible result yet")
        return
    panels.set_scale(axes, panels.scale_for(values, is_maximised=values[-1] > values[0]))
    panels.draw_steps(axes, counts, values, last, color=ink())
    panels.count_evaluations(axes, last)
    tidy(axes, f"Best so far: {values[-1]:.6g}", ylabel=label(name))


def _draw_estimate(result: Result, counts: Array, values: Array, name: str, axes: Axes) -> None:
    fun, error = result.fun, result.fun_stderr
    panels.draw_steps(axes, counts, values, result.nfev, color=PLAIN, label="the luckiest draw")
    axes.axhspan(fun - 2 * error, fun + 2 * error, color=ink(), alpha=0.2, lw=0)
    axes.axhline(fun, color=ink(), label="the estimate, ± 2 errors")
    axes.legend(fontsize=8, frameon=False)
    panels.count_evaluations(axes, result.nfev)
    tidy(axes, f"Best mean: {with_error(fun, error)}", ylabel=label(name))


def _list_the_point(result: Result, axes: Axes) -> None:
    assert result.x is not None
    point = result.params or {f"x{i}": each for i, each in enumerate(result.x.tolist())}
    errors = np.zeros(len(point)) if result.stderr is None else result.stderr
    lines = [
        f"{label(name)} = {literal(_shown(value, error), 32)}"
        for (name, value), error in zip(point.items(), errors, strict=True)
    ]
    if result.front:
        values = zip(objectives_of(result), result.fun, strict=True)
        lines = [*(f"{label(name)}: {value:.6g}" for name, value in values), "", *lines]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1:,} more"]
    kind = "A balanced point of the front" if result.front else "The best point"
    tidy(axes, "The least infeasible point" if result.violation else kind)
    axes.text(0, 0.97, "\n".join(lines), va="top", fontsize=9, transform=axes.transAxes)
    axes.set_axis_off()


def _shown(value: object, error: float) -> str:
    return (
        f"{value:.12g}" if isinstance(value, float) and not error > 0 else with_error(value, error)
    )


def _draw_residuals(residuals: Array, axes: Axes) -> None:
    indices = panels.evenly(np.arange(len(residuals)), _MOST_DOTS)
    axes.plot(indices, residuals[indices], ".", color=PLAIN, ms=3)
    axes.axhline(0, color=ink(), lw=0.8)
    tidy(axes, "Its residuals", xlabel="number")


def _draw_constraints(result: Result, axes: Axes) -> None:
    g, h = (np.empty(0) if e is None else e for e in (result.inequalities, result.equalities))
    names = [*(f"g{i}" for i in range(len(g))), *(f"h{i}" for i in range(len(h)))]
    are_broken = np.append(g > 0, np.abs(h) >= min(EQUALITY_TOLERANCE, result.violation))
    are_broken &= result.violation > 0
    values = np.append(g, h)
    axes.vlines(range(len(names)), 0, values, color=panels.FAINT)
    axes.scatter(range(len(names)), values, c=np.where(are_broken, INFEASIBLE, PLAIN), zorder=3)
    axes.axhline(0, color=ink(), lw=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(lambda i, _: names[int(i)] if 0 <= i < len(names) else "")
    tidy(axes, "Its constraints: g ≤ 0, h = 0", xlim=(-0.5, len(names) - 0.5))

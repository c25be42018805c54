"""A record's rows as dots: later ones darker, and the infeasible, failed and best ones marked."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from sspcx._domain.types import Array, Indices
from sspcx._picture import panels
from sspcx._picture.evaluations import Column, Evaluations
from sspcx._picture.panels import BEST, FAILED, FAINT, INFEASIBLE, label
from sspcx._running.record.reading import Role

_MOST = 1500  # of a kind in one panel: more would only hide each other, and take long
_MOST_LABELS = 12
_STRIP = 1.02  # in heights of a panel
_FAR = 3  # times the way from the best value to a poor one: what is beyond is drawn at the edge


class Dots:
    def __init__(self, record: Evaluations, spread: Indices) -> None:
        """`spread` are rows that cover the space, and so are always drawn."""
        self._record, self._spread = record, spread

        def some(flags: Any) -> Indices:
            return np.union1d(panels.evenly(np.flatnonzero(flags), _MOST), spread[flags[spread]])

        self._feasible, self._infeasible = some(record.are_feasible), some(record.are_infeasible)
        self._failed, self._best = some(record.have_failed), panels.evenly(record.best, _MOST)
        self._size = float(np.clip(2000 / max(len(self._feasible), 1), 4, 16))
        self._shades = _shades(self._feasible / max(len(record.runs) - 1, 1))
        self._best_marker = "*" if len(record.objectives) == 1 else "."
        self._far_marker = ""  # once a value is drawn at the edge

    def legend(self) -> list[Line2D]:
        early, late = _shades(np.array([0.0, 1.0]))
        best = "the best" if len(self._record.objectives) == 1 else "the front"
        kinds: list[tuple[Sized, str, Any, str]] = [
            (self._feasible, "early", early, "o"),
            (self._feasible, "late", late, "o"),
            (self._far_marker, "beyond the axis", FAINT, self._far_marker),
            (self._infeasible, "infeasible", INFEASIBLE, "s"),
            (self._failed, "failed", FAILED, "x"),
            (self._best, best, BEST, self._best_marker),
        ]
        return [
            Line2D([], [], color=colour, marker=marker, ls="", label=name)
            for rows, name, colour, marker in kinds
            if len(rows)
        ]

    def draw(self, axes: Axes, x: Array, y: Array, share: int = 1) -> None:
        """Draw one in `share` of each kind."""
        size, rows = self._size, self._feasible[::share]
        axes.scatter(x[rows], y[rows], size, self._shades[::share], lw=0, rasterized=True)
        rows = self._infeasible[::share]
        axes.scatter(x[rows], y[rows], size, INFEASIBLE, marker="s", lw=0, alpha=0.7, zorder=0.9)
        rows = self._failed[::share]
        axes.scatter(x[rows], y[rows], size, FAILED, marker="x", lw=0.7, zorder=0.8)
        rows, size = self._best, 110 if self._best_marker == "*" else 50
        style: dict[str, Any] = {"marker": self._best_marker, "edgecolors": "white", "lw": 0.5}
        axes.scatter(x[rows], y[rows], size, BEST, zorder=3, **style)

    def draw_values(
        self, axes: Axes, x: Array, objective: Column, is_a_slice: bool = False
    ) -> None:
        """A slice is to show the landscape, so the last digits of the best get no room in it."""
        y = np.where(self._record.have_failed, np.nan, panels.drawable(objective.numbers))
        sign = -1 if objective.role is Role.MAX else 1
        losses = sign * y[self._spread]
        losses = losses[np.isfinite(losses)]
        low, poor = np.quantile(losses, [0.05, 0.75]) if len(losses) else (0.0, np.inf)
        scale = panels.scale_for(y, sign < 0, max(low, 0) if is_a_slice else 0)
        panels.set_scale(axes, scale)
        best = np.min(sign * y, initial=poor, where=np.isfinite(y))
        edge = best + _FAR * (poor - best) if scale["value"] == "linear" and poor > best else np.inf
        self.draw(axes, x, np.where(sign * y > edge, np.nan, y))
        for rows, colour in ((self._feasible, FAINT), (self._infeasible, INFEASIBLE)):
            if len(far := rows[sign * y[rows] > edge]):
                self._far_marker = marker = "^" if sign > 0 else "v"
                axes.plot(x[far], np.full(len(far), sign * edge), marker, color=colour, ms=3)
        axes.set_ylabel(label(objective.title))
        axes.margins(y=0.06)
        if len(self._failed):
            self._draw_failures(axes, x[self._failed])

    def _draw_failures(self, axes: Axes, x: Array) -> None:
        """They have no value, and so get a strip above the panel."""
        style: dict[str, Any] = {"color": FAILED, "ms": 4, "mew": 0.7, "clip_on": False}
        axes.plot(x, np.full(len(x), _STRIP), "x", transform=axes.get_xaxis_transform(), **style)


def _shades(times: Array) -> Array:
    shades: Array = colormaps["Blues"](0.35 + 0.6 * times)
    return shades


def positions(column: Column) -> Array:
    """Choices are jittered, or all their dots would lie on one line."""
    if column.labels is None:
        return column.numbers
    return column.numbers + np.random.default_rng(0).uniform(-0.2, 0.2, len(column.numbers))


def mark_axis(axes: Axes, side: str, column: Column) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(label(column.name))
    if column.role is Role.LOG:
        axes.set(**{f"{side}scale": "log"})
        low, high = (each.reduce(column.numbers) for each in (np.fmin, np.fmax))
        if 3 * low < high < 300 * low:  # too few powers of ten to read it by
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    elif column.labels:
        indices = panels.evenly(np.arange(len(column.labels)), _MOST_LABELS)
        texts = [panels.literal(column.labels[i], 12) for i in indices]
        is_crowded = side == "x" and len(texts) * max(map(len, texts)) > 32
        axis.set_ticks(indices, texts, rotation=90 if is_crowded else 0)

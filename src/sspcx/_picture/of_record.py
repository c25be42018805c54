"""The picture of a record: progress at the top, and below it the parameters that matter most."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from sspcx._domain.result import with_error
from sspcx._domain.terms.stamps import Role
from sspcx._domain.types import Array, Indices
from sspcx._picture import panels
from sspcx._picture.evaluations import Column, Evaluations
from sspcx._picture.panels import FAILED, FAINT, INFEASIBLE, PLAIN, Picture, ink, label, tidy
from sspcx._surrogates.importance import Importance, importance_of, spread_over_the_ranges

_ACROSS, _MOST_SLICES, _SLICES_OF_MANY, _MOST_STRIPS = 4, 11, 7, 60
_MOST_OBJECTIVES = 5  # that get bars
_SURE = 0.5  # the share of the variance that a model must explain, for its bars to be trusted
_MOST = 1500  # of a kind in one panel: more would only hide each other, and take long
_MOST_LABELS = 12
_STRIP = 1.02  # in heights of a panel
_FAR = 3  # times the way from the best value to a poor one: what is beyond is drawn at the edge


def draw(record: Evaluations) -> Picture:
    if not len(record.runs):
        figure = Picture(record.title, 3)
        panels.say(figure.add_subplot(), "no results yet")
        return figure
    return _Drawing(record).figure


class _Drawing:
    def __init__(self, record: Evaluations) -> None:
        self._record, dim = record, len(record.parameters)
        self._counts = np.arange(1.0, len(record.runs) + 1)
        spread, self._importances = _analyse(record)
        self._dots = Dots(record, spread)
        known = [np.zeros(dim) if each is None else each.indices for each in self._importances]
        self._indices = np.array(known)  # a row an objective
        self._ranking = np.argsort(-self._indices.max(axis=0), kind="stable")[:_MOST_STRIPS]

        are_many = dim > _MOST_SLICES
        sliced = self._ranking.tolist()
        if are_many:
            wanted = [*sliced[:_ACROSS], *_culprits(record), *sliced]
            sliced = [*dict.fromkeys(wanted)][:_SLICES_OF_MANY]
        n_cells = len(sliced) + (dim > 1)
        down = -(-n_cells // _ACROSS)
        heights = [3.2, *[4] * are_many, max(2.6 * down, 3)]
        self.figure = Picture(_headline(record), sum(heights) + 0.8)
        rows = self.figure.add_gridspec(len(heights), height_ratios=heights)
        top = self._cells(rows[0], 2 if are_many or dim == 1 else 3, 3)
        self._draw_progress(*top[:2])
        if are_many:
            self._draw_all_parameters(*self._cells(rows[1], 2, 1))
        elif dim > 1:
            self._draw_importance(top[2], is_upright=False)
        self._draw_slices(self._cells(rows[-1], n_cells, -(-n_cells // down)), sliced)
        handles = self._dots.legend()
        self.figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)

    def _cells(self, area: SubplotSpec, count: int, across: int) -> list[Axes]:
        grid = area.subgridspec(-(-count // across), min(count, across))
        return [self.figure.add_subplot(grid[i]) for i in range(count)]

    def _draw_progress(self, first: Axes, second: Axes) -> None:
        record, counts = self._record, self._counts
        rows, losses, objectives = (
            record.candidates,
            record.best.of_the_candidates,
            record.objectives,
        )
        if not record.are_eligible.any():
            tidy(second, "Is it still gaining?")
            panels.say(second, "say which way is better:\nmaximize=True or False")
        elif len(rows) or not (record.are_infeasible & record.are_eligible).any():
            panels.draw_gap(second, counts[rows], losses, record.best.losses, len(counts))
        else:
            self._draw_violations(second)
        if len(objectives) > 1:
            self._draw_front(first)
            return
        self._dots.draw_values(first, counts, objectives[0])
        gains = rows[losses[:, 0] < np.minimum.accumulate(np.append(np.inf, losses))[:-1]]
        values = losses[np.searchsorted(rows, gains), 0] * (
            -1 if objectives[0].role is Role.MAX else 1
        )
        first.set_ylim(first.get_ylim())  # the line may begin beyond the axis
        panels.draw_steps(first, counts[gains], values, len(counts), color=ink(), lw=1)
        for start in panels.evenly(np.flatnonzero(np.diff(record.runs)), 50):
            first.axvline(start + 1.5, color=FAINT, lw=0.6, ls=":")
        panels.count_evaluations(first, len(counts))
        tidy(first, "Has it converged?")

    def _draw_violations(self, axes: Axes) -> None:
        rows, last = (
            np.flatnonzero(self._record.are_infeasible & self._record.are_eligible),
            len(self._counts),
        )
        least = np.minimum.accumulate(self._record.violations[rows])
        panels.set_scale(axes, panels.scale_for(least, is_maximised=False))
        panels.draw_steps(axes, self._counts[rows], least, last, color=INFEASIBLE)
        panels.count_evaluations(axes, last)
        tidy(axes, "Nothing is feasible yet", ylabel="least violation so far")

    def _draw_front(self, axes: Axes) -> None:
        record = self._record
        values = np.transpose([each.numbers for each in record.objectives])
        best = np.transpose([*map(record.of_the_best, record.objectives)])
        panels.draw_front(axes, best, [each.title for each in record.objectives])
        if values.shape[1] == 2 and len(record.best.rows) > 1:  # the rest, as far as it lies near
            axes.margins(0.15)
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        if values.shape[1] == 2:
            x, y = panels.drawable(values.T)
            self._dots.draw(axes, x, y, best=panels.drawable(best.T))

    def _draw_importance(self, axes: Axes, is_upright: bool) -> None:
        record, ranking = self._record, self._ranking
        fits = [each for each in self._importances if each]
        if not fits:
            tidy(axes, "Which parameters matter?")
            is_beyond = len(record.parameters) > _MOST_STRIPS
            panels.say(axes, "not estimated" if is_beyond else "too few different results to tell")
            return
        width, bars = 0.8 / len(self._indices), axes.bar if is_upright else axes.barh
        for i, (objective, indices) in enumerate(
            zip(record.objectives, self._indices, strict=False)
        ):
            positions = np.arange(len(ranking)) + (i + 0.5) * width - 0.4
            colour = PLAIN if len(self._indices) == 1 else ("C0", "C2", "C4", "C5", "C9")[i]
            bars(positions, indices[ranking], width, color=colour, label=label(objective.name))
        if len(self._indices) > 1:
            axes.legend(fontsize=8, frameon=False)
        explained = max(min(each.explained for each in fits), 0)
        doubt = "" if explained >= _SURE else " Unsure"
        source = f"share of variance (R² = {explained:.2f})"
        if is_upright:
            tidy(axes, f"Which parameters matter?{doubt}", ylabel=source.replace(" (", "\n("))
        else:
            axes.set_yticks(
                range(len(ranking)), [label(record.parameters[i].name) for i in ranking]
            )
            axes.set_ylim(max(len(ranking), 5) - 0.4, -0.6)
            tidy(axes, f"Which parameters matter?{doubt}", xlabel=source)

    def _draw_all_parameters(self, bars: Axes, strips: Axes) -> None:
        parameters, positions = self._record.parameters, np.arange(len(self._ranking))
        self._draw_importance(bars, is_upright=True)
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(self._counts))
        jitter[self._record.best.rows[:1]] = 0
        share = max(min(len(self._counts), 1500) // 300, 1)
        for position, i in enumerate(self._ranking):
            self._dots.draw(strips, position + jitter, parameters[i].unit, share)
        names = [panels.literal(parameters[i].name, 16) for i in self._ranking]
        strips.set_xticks(positions, names, rotation=90)
        strips.set_yticks([0, 1], ["least", "most"])
        some = (
            f" ({len(positions)} of {len(parameters):,})"
            if len(positions) < len(parameters)
            else ""
        )
        limits = -0.7, len(positions) - 0.3
        tidy(strips, f"Where did it look?{some}", xlim=limits)
        bars.set_xlim(limits)
        bars.set_xticks(positions, names, rotation=90)

    def _draw_slices(self, cells: list[Axes], sliced: list[int]) -> None:
        record = self._record
        if len(cells) > len(sliced):
            axes, pair = cells.pop(0), [record.parameters[i] for i in sorted(sliced[:2])]
            for side, column in zip("xy", pair, strict=True):
                mark_axis(axes, side, column)
            self._dots.draw(axes, positions(pair[0]), positions(pair[1]))
            tidy(axes, "Where did it look?" if len(record.parameters) <= _MOST_SLICES else "")
        for axes, i in zip(cells, sliced, strict=True):
            column = record.parameters[i]
            mark_axis(axes, "x", column)
            objective = record.objectives[int(self._indices[:, i].argmax())]
            self._dots.draw_values(axes, positions(column), objective, is_a_slice=True)
            tidy(axes)
            if len(record.objectives) == 1 and len(record.best.rows):
                at = column.numbers[record.best.rows[0]]
                width = np.fmax.reduce(column.numbers) - np.fmin.reduce(column.numbers)
                text = column.labels[int(at)] if column.labels else panels.number(at, width)
                axes.set_xlabel(f"{label(column.name)} (best: {panels.literal(text, 18)})")


def _culprits(record: Evaluations) -> Iterator[int]:
    """Yield the parameter in which the failed rows differ most from the rest; so for infeasible."""
    for flags in (record.have_failed, record.are_infeasible):
        if flags.any() and not flags.all():
            units = (each.unit for each in record.parameters)
            shifts = [abs(u[flags].mean() - u[~flags].mean()) / (u.std() or 1) for u in units]
            yield int(np.argmax(shifts))


def _analyse(record: Evaluations) -> tuple[Indices, list[Importance | None]]:
    """Return rows that cover the space, and what those say of each objective."""
    objectives, rows = record.objectives[:_MOST_OBJECTIVES], np.flatnonzero(~record.have_failed)
    if not len(rows):
        return rows, [None] * len(objectives)
    points = np.transpose([each.unit[rows] for each in record.parameters])
    choices = np.flatnonzero([each.role is Role.CHOICE for each in record.parameters])
    spread = spread_over_the_ranges(points, choices)
    losses = record.losses[rows[spread], : len(objectives)].T
    return rows[spread], [importance_of(points[spread], each, choices) for each in losses]


def _headline(record: Evaluations) -> str:
    parts = [f"{len(record.runs) - record.n_earlier:,} evaluations"]
    parts += [f"the best {record.n_earlier:,} of earlier="] * bool(record.n_earlier)
    for flags, word in ((record.have_failed, "failed"), (record.are_infeasible, "infeasible")):
        parts += [f"{flags.sum():,} {word}"] * bool(flags.any())
    parts += [f"{record.n_pending:,} pending"] * bool(record.n_pending)
    objective, *others = record.objectives
    if not (others or record.are_eligible.any()) and len(
        values := objective.numbers[record.are_feasible]
    ):
        parts.append(f"{objective.name} from {values.min():.6g} to {values.max():.6g}")
    if not others and len(record.best.rows):
        word = "highest" if objective.role is Role.MAX else "least"
        (value,), errors = record.of_the_best(objective).tolist(), record.best.errors
        shown = f"{value:.6g}" if errors is None else f"{with_error(value, errors.item())} (mean)"
        run = "" if record.are_eligible[record.are_feasible].all() else "in the latest run, "
        parts.append(f"{run}{word} {objective.name} {shown}")
    return f"{record.title}: {', '.join(parts)}"


class Dots:
    """A record's rows: later ones bolder, and the infeasible, failed and best ones marked."""

    def __init__(self, record: Evaluations, spread: Indices) -> None:
        """`spread` are rows that cover the space, and so are always drawn."""
        self._record, self._spread = record, spread

        def some(flags: Any) -> Indices:
            return np.union1d(panels.evenly(np.flatnonzero(flags), _MOST), spread[flags[spread]])

        self._feasible, self._infeasible = some(record.are_feasible), some(record.are_infeasible)
        self._failed, self._best = (
            some(record.have_failed),
            panels.evenly(np.arange(len(record.best.rows)), _MOST),
        )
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
            (self._best, best, ink(), self._best_marker),
        ]
        return [
            Line2D([], [], color=colour, marker=marker, ls="", label=name)
            for rows, name, colour, marker in kinds
            if len(rows)
        ]

    def draw(self, axes: Axes, x: Array, y: Array, share: int = 1, best: Any = None) -> None:
        """Draw one in `share` of each kind. `best` may have an x and y for the best rows."""
        size, rows = self._size, self._feasible[::share]
        axes.scatter(x[rows], y[rows], size, self._shades[::share], lw=0, rasterized=True)
        rows = self._infeasible[::share]
        axes.scatter(x[rows], y[rows], size, INFEASIBLE, marker="s", lw=0, alpha=0.7, zorder=0.9)
        rows = self._failed[::share]
        axes.scatter(x[rows], y[rows], size, FAILED, marker="x", lw=0.7, zorder=0.8)
        rows, size = self._record.best.rows, 110 if self._best_marker == "*" else 50
        style: dict[str, Any] = {
            "marker": self._best_marker,
            "edgecolors": panels.paper(),
            "lw": 0.5,
        }
        places = np.array((x[rows], y[rows]) if best is None else best)[:, self._best]
        axes.scatter(places[0], places[1], size, ink(), zorder=3, **style)

    def draw_values(
        self, axes: Axes, x: Array, objective: Column, is_a_slice: bool = False
    ) -> None:
        """Draw an objective's values against `x`.

        A slice is to show the landscape, so the last digits of the best get no room in it.
        """
        y = np.where(self._record.have_failed, np.nan, panels.drawable(objective.numbers))
        sign = -1 if objective.role is Role.MAX else 1
        losses = sign * y[self._spread]
        losses = losses[np.isfinite(losses)]
        low, poor = np.quantile(losses, [0.05, 0.75]) if len(losses) else (0.0, np.inf)
        scale = panels.scale_for(y, sign < 0, max(low, 0) if is_a_slice else 0)
        panels.set_scale(axes, scale)
        best = np.min(sign * y, initial=poor, where=np.isfinite(y))
        is_cut = scale["value"] == "linear" and self._record.are_eligible.any()
        edge = best + _FAR * (poor - best) if is_cut and poor > best else np.inf
        starred = x[self._record.best.rows], panels.drawable(self._record.of_the_best(objective))
        self.draw(axes, x, np.where(sign * y > edge, np.nan, y), best=starred)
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
    shades: Array = colormaps["Blues"](
        0.65 - 0.55 * times if panels.is_dark() else 0.35 + 0.6 * times
    )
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

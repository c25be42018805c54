"""The picture of a record: progress at the top, and below it the parameters that matter most."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import SubplotSpec

from sspcx._domain.types import Indices
from sspcx._picture import panels
from sspcx._picture.dots import Dots, mark_axis, positions
from sspcx._picture.evaluations import Evaluations
from sspcx._picture.panels import BEST, FAINT, INFEASIBLE, PLAIN, Picture, label, tidy
from sspcx._running.record.reading import Role
from sspcx._surrogates.importance import Importance, importance_of, spread_out

_ACROSS, _MOST_SLICES, _SLICES_OF_MANY, _MOST_STRIPS = 4, 11, 7, 60
_MOST_OBJECTIVES = 5  # that get bars
_NOTABLE = 0.01  # among many, a bar that is higher has its name beneath it
_SURE = 0.5  # the share of the variance that a model must explain, for its bars to be trusted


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
        rows = np.flatnonzero(record.are_feasible)
        losses, objectives = record.losses[rows], record.objectives
        if len(rows) or not record.are_infeasible.any():
            panels.draw_gap(second, counts[rows], losses, record.losses[record.best], len(counts))
        else:
            self._draw_violations(second)
        if len(objectives) > 1:
            self._draw_front(first)
            return
        self._dots.draw_values(first, counts, objectives[0])
        gains = rows[losses[:, 0] < np.minimum.accumulate(np.append(np.inf, losses))[:-1]]
        values = objectives[0].numbers[gains]
        first.set_ylim(first.get_ylim())  # the line may begin beyond the axis
        panels.draw_steps(first, counts[gains], values, len(counts), color=BEST, lw=1)
        for start in panels.evenly(np.flatnonzero(np.diff(record.runs)), 50):
            first.axvline(start + 1.5, color=FAINT, lw=0.6, ls=":")
        panels.count_evaluations(first, len(counts))
        tidy(first, "Has it converged?")

    def _draw_violations(self, axes: Axes) -> None:
        rows, last = np.flatnonzero(self._record.are_infeasible), len(self._counts)
        least = np.minimum.accumulate(self._record.violations[rows])
        panels.set_scale(axes, panels.scale_for(least, is_maximised=False))
        panels.draw_steps(axes, self._counts[rows], least, last, color=INFEASIBLE)
        panels.count_evaluations(axes, last)
        tidy(axes, "Nothing is feasible yet", ylabel="least violation so far")

    def _draw_front(self, axes: Axes) -> None:
        record = self._record
        values = np.transpose([each.numbers for each in record.objectives])
        panels.draw_front(axes, values[record.best], [each.title for each in record.objectives])
        if values.shape[1] == 2 and len(record.best) > 1:  # the rest, as far as it lies near
            axes.margins(0.15)
            axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        if values.shape[1] == 2:
            self._dots.draw(axes, *panels.drawable(values.T))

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
        jitter[self._record.best[:1]] = 0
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
        matter = np.count_nonzero(self._indices.max(axis=0) > _NOTABLE)
        bars.set_xticks(positions[:matter], names[:matter], rotation=90)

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
            if len(record.objectives) == 1 and len(record.best):
                at = column.numbers[record.best[0]]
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
    spread = spread_out(points, choices)
    losses = record.losses[rows[spread], : len(objectives)].T
    return rows[spread], [importance_of(points[spread], each, choices) for each in losses]


def _headline(record: Evaluations) -> str:
    parts = [f"{len(record.runs):,} evaluations"]
    for flags, word in ((record.have_failed, "failed"), (record.are_infeasible, "infeasible")):
        parts += [f"{flags.sum():,} {word}"] * bool(flags.any())
    if len(record.objectives) == 1 and len(record.best):
        (objective,) = record.objectives
        word = "highest" if objective.role is Role.MAX else "least"
        parts.append(f"{word} {objective.name} {objective.numbers[record.best[0]]:.6g}")
    return f"{record.title}: {', '.join(parts)}"

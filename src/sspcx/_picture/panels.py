"""What the picture of a record and that of a result share."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sspcx._domain.types import Array, Indices

FAILED, INFEASIBLE, PLAIN, FAINT = "#cc2222", "#e69f00", "#3b7dbb", "#999999"
WIDTH = 12  # inches
_MANY_DECADES, _MOST_DECADES = 100, 1e150  # ratios of values: for a log scale, and on one
_LAST_DIGITS = 1e-14  # of a value: a smaller change is no gain
_FILLED_IN = 0.01  # of a front's extent
_MOST_MEMBERS = 100  # of a front, for its distance or its lines


class Picture(Figure):
    """It is unknown to pyplot, so it is freed like any object, and needs no screen."""

    def __init__(self, title: str, height: float) -> None:
        super().__init__(figsize=(WIDTH, height), layout="constrained")
        self.suptitle(literal(title), fontweight="bold")

    def _repr_png_(self) -> bytes:
        """A notebook shows this."""
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def paper() -> Any:
    """Return the colour of a panel in the user's style."""
    own = rcParams["axes.facecolor"]
    return rcParams["figure.facecolor"] if own == "none" else own


def is_dark() -> bool:
    return paper() != "none" and sum(to_rgb(paper())) < 1.5


def ink() -> str:
    """Return the colour of the best points, and of their lines."""
    return "white" if is_dark() else "black"


def literal(text: str, longest: int = 200) -> str:
    """Keep a user's text from being read as a formula, or from crowding the panels out."""
    half = longest // 2
    text = text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"
    return text.replace("$", r"\$")


def label(name: str) -> str:
    return literal(name, 24)


def number(value: float, beside: float = 0.0) -> str:
    """Show the digits that tell it from others which lie that far off, as a date's do."""
    extra = np.log10(abs(value) / beside) if 0 < beside < abs(value) < np.inf else 0
    return f"{value:.{min(5 + int(extra), 17)}g}"


def tidy(axes: Axes, title: str = "", **settings: Any) -> None:
    axes.set(**settings)
    axes.set_title(title, loc="left", fontsize=11, pad=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=8)


def say(axes: Axes, text: str) -> None:
    """Fill a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color=FAINT, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def drawable(values: Array) -> Array:
    """Return the values within the limits that an axis can show.

    The margins of an axis would overflow beyond these. A penalty may be the largest double.
    """
    return values.clip(-_MOST_DECADES, _MOST_DECADES)


def evenly(rows: Indices, most: int) -> Indices:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def scale_for(values: Array, is_maximised: bool, least: float = 0.0) -> dict[str, Any]:
    """Return the arguments of `set_yscale`: logarithmic, if values gain decades towards 0.

    Sizes below `least` get no decades of their own.
    """
    losses = drawable(values[~np.isnan(values)]) * (-1 if is_maximised else 1)
    sizes = losses[losses > least]
    if (losses < 0).any() or not len(sizes) or sizes.max() < _MANY_DECADES * sizes.min():
        return {"value": "linear"}
    smallest = max(sizes.min(), sizes.max() / _MOST_DECADES, 1 / _MOST_DECADES)
    if losses.min() == smallest and not is_maximised:
        return {"value": "log"}
    return _symlog(smallest)


def _symlog(smallest: float) -> dict[str, Any]:
    """Return the arguments of an axis's scale. A log scale that has room for 0."""
    return {"value": "symlog", "linthresh": 10 ** np.floor(np.log10(smallest))}


def set_scale(axes: Axes, scale: dict[str, Any]) -> None:
    axes.set_yscale(**scale)
    if scale["value"] == "symlog":
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]


def count_evaluations(axes: Axes, last: int) -> None:
    axes.set(xlabel="evaluations", xlim=(0, 1.02 * max(last, 1)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def draw_steps(axes: Axes, counts: Any, values: Array, last: int, **style: Any) -> None:
    """Draw a value that holds from each count of evaluations to the next."""
    if len(values):
        axes.step([*counts, last], drawable(np.append(values, values[-1])), where="post", **style)


def draw_gap(axes: Axes, counts: Array, losses: Array, best: Array, last: int) -> None:
    """Show how far the rows so far were from the best of all, or from the front, on a log scale.

    For a front that is the mean, over its members, of the least shift by which a row matches one.
    """
    is_front, gaps = losses.shape[1] > 1, np.zeros(len(losses))
    ranges = np.ptp(best, axis=0) if len(best) else np.zeros(1)
    ranges, members = (
        np.where(ranges > 0, ranges, 1),
        evenly(np.arange(len(best)), _MOST_MEMBERS),
    )
    for member in best[members]:
        is_level = np.isclose(losses, member, rtol=_LAST_DIGITS, atol=0)
        shifts = np.nan_to_num((losses - member) / ranges * ~is_level, posinf=np.inf).max(axis=1)
        gaps += np.minimum.accumulate(shifts).clip(0) / len(members)
    steps = np.flatnonzero(gaps < np.append(np.inf, gaps[:-1]))
    ylabel = "distance from the last front" if is_front else "distance from the best value"
    tidy(axes, "Is it still gaining?", ylabel=ylabel)
    if len(steps) < 2:
        say(axes, "no result has beaten the first" if len(steps) else "no feasible result yet")
        return
    latest = int(counts[steps[-1]])
    # A front goes on filling in for ever, and its last digits would always look like a plunge.
    least = _FILLED_IN if is_front else max(gaps[steps[-2]], 1 / _MOST_DECADES)
    set_scale(axes, _symlog(min(least, _MOST_DECADES)))
    draw_steps(axes, counts[steps], gaps[steps], last, color=ink())
    axes.axvspan(latest, last, color=FAINT, alpha=0.2, lw=0)
    count_evaluations(axes, last)
    idle = f"; no gain in the last {last - latest:,}" if last > latest else ""
    axes.set_xlabel(f"evaluations{idle}")


def draw_front(axes: Axes, front: Array, names: Sequence[str]) -> None:
    """Two objectives are the axes, and a third is the colour. More get an axis each."""
    tidy(axes, f"The front: {len(front):,} point(s)")
    if not len(front := drawable(front)):
        say(axes, "no feasible result yet")
    elif len(names) > 3:
        low, high = front.min(axis=0), front.max(axis=0)
        shares = np.nan_to_num((front - low) / (high - low), nan=0.5)
        axes.plot(shares[evenly(np.arange(len(front)), _MOST_MEMBERS)].T, color=PLAIN, alpha=0.4)
        ticks = [*map("{}\n{:.3g} to {:.3g}".format, map(label, names), low, high)]
        axes.set_xticks(range(len(names)), ticks, rotation=90 if len(names) > 4 else 0)
        axes.set_yticks([0, 1], ["least", "most"])
    else:
        colour: dict[str, Any] = {"c": front[:, 2]} if len(names) == 3 else {"color": ink()}
        dots = axes.scatter(front[:, 0], front[:, 1], s=14, zorder=3, **colour)
        axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
        if len(names) == 3:
            axes.figure.colorbar(dots, ax=axes, label=label(names[2])).ax.tick_params(labelsize=8)

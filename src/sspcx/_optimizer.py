"""The ask/tell interface."""

from typing import Any, Self

from numpy.typing import ArrayLike

from sspcx import _told
from sspcx._checks import MAX_BATCH, Array, whole_number
from sspcx._ledger import Ledger
from sspcx._result import Result
from sspcx._storage import checkpoint, pickling, schema
from sspcx._storage.checkpoint import PathLike
from sspcx._strategies.choice import Strategy, rebuild


class Optimizer:
    """Minimise a function that you evaluate yourself: `ask` for points, `tell` their values.

    Args:
        bounds: one (lower, upper) pair a coordinate. Asked points keep to them. A side may be
            infinite or None, and lower = upper fixes the coordinate.
        init_bounds: the range to start in, and the length scale of each coordinate. By default
            it is the bounds.
        x0: the first point to be asked.
        budget: the number of evaluations to plan for and to be `done` at.
        target: be `done` when a feasible value is at or below this.
        strategy: `Adaptive()`, the default, or a `Classic`.
        seed: a whole number of 0 or more; one seed gives one sequence.
    """

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        *,
        init_bounds: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        budget: int | None = None,
        target: float | None = None,
        strategy: Strategy | None = None,
        seed: int | None = None,
    ) -> None:
        self._ledger = Ledger(bounds, init_bounds, x0, budget, target, strategy, seed)

    def ask(self, n: int | None = None) -> Array:
        """Return points to evaluate, one a row: λ of them (fewer where the budget ends), or `n`."""
        count = self._ledger.batch_size() if n is None else whole_number("n", n, 0, MAX_BATCH)
        return self._ledger.ask(count)

    def tell(
        self, points: ArrayLike, values: ArrayLike, violations: ArrayLike | None = None
    ) -> None:
        """Take the values of any points, asked or not, in any order and number.

        NaN or +inf marks a failed evaluation. A violation of 0 is feasible. A point outside the
        bounds counts as failed. A refused call changes nothing.
        """
        points = _told.read_points(points, self._ledger.space.full_dim)
        numbers = _told.read_numbers("values", values, len(points))
        self._ledger.tell(points, numbers, _told.read_violations(violations, len(points)))

    @property
    def pending(self) -> Array:
        """The points asked and not yet told, oldest first: at least the latest 1,024 of them."""
        return self._ledger.pending()

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target is reached. You may go on regardless."""
        return self._ledger.why_done() is not None

    @property
    def result(self) -> Result:
        """The best point so far, and why the search is done or that it is not."""
        return self._ledger.result()

    def save(self, path: PathLike) -> None:
        """Write the whole state, pending points included, to a file. The write is atomic."""
        document = checkpoint.as_document(self._ledger.state())
        checkpoint.write(checkpoint.as_path("path", path), document)

    @classmethod
    def load(cls, path: PathLike, *, strategy: Strategy | None = None) -> Self:
        """Return the optimizer that `save` wrote. It goes on exactly as that one would have.

        A file holds no code: if the strategy had plans of your own, pass it again.
        """
        state = checkpoint.read(checkpoint.as_path("path", path))
        optimizer = cls(**state["problem"], strategy=rebuild(state["strategy"], strategy))
        optimizer._ledger.restore(state)
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        packed = pickling.pack(self._ledger.state(), schema.OPTIMIZER, self._ledger.strategy)
        return {**packed, "extras": {k: v for k, v in vars(self).items() if k != "_ledger"}}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, strategy, extras = pickling.unpack(packed, schema.OPTIMIZER)
        vars(self).update(extras)  # what a subclass or a user has added
        self._ledger = Ledger(**state["problem"], strategy=strategy)
        self._ledger.restore(state)

"""The ask/tell interface."""

from typing import Any, Self

from numpy.typing import ArrayLike

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.objections import change_of_constraints, warn_of_the_kept
from sspcx._domain import told
from sspcx._domain.checks import MAX_BATCH, brief, whole_number
from sspcx._domain.constraints import as_list
from sspcx._domain.problem import Problem
from sspcx._domain.result import Result
from sspcx._domain.types import Array
from sspcx._storage import checkpoint, locks, pickling
from sspcx._storage.checkpoint import PathLike
from sspcx._storage.codec import ARRAY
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
        integrality: one flag a coordinate, true for those that take whole numbers.
        categorical: the same for choices: the whole numbers of the bounds, in no order.
        noisy: one point gives another value each time. The result is then an estimate.
        equality_tolerance: how near to 0 an equality is met: one number, or one for each.
        objectives: how many values a point has. With several, the result has a `front`, and a
            `target` has a number for each.
        reference: the worst value of interest for each of several objectives.
        constraints: one or more of scipy's constraint objects and dicts, which `tell` works out.
            No point is asked outside those that have `keep_feasible=True`.
    """

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        *,
        init_bounds: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        budget: int | None = None,
        target: ArrayLike | None = None,
        strategy: Strategy | None = None,
        seed: int | None = None,
        integrality: ArrayLike | None = None,
        categorical: ArrayLike | None = None,
        noisy: bool = False,
        equality_tolerance: ArrayLike = 1e-4,
        objectives: int = 1,
        reference: ArrayLike | None = None,
        constraints: Any = (),
    ) -> None:
        self._ledger = Ledger(Problem.of(locals()), strategy, constraints)
        warn_of_the_kept(self._ledger.problem)

    def ask(self, n: int | None = None) -> Array:
        """Return points to evaluate, one a row: λ of them (fewer where the budget ends), or `n`."""
        count = self._ledger.batch_size() if n is None else whole_number("n", n, 0, MAX_BATCH)
        return self._ledger.ask(count)

    def tell(
        self,
        points: ArrayLike,
        values: ArrayLike | None = None,
        violations: ArrayLike | None = None,
        *,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Take the values of any points, asked or not, in any order and number.

        NaN or +inf marks a failed evaluation, and a point outside the space counts as failed. A
        refused call changes nothing.

        Args:
            violations: one number a point, which is 0 if it is feasible. If it is given, it alone
                decides that.
            inequalities: a row of constraint values g a point, each met at g <= 0.
            equalities: a row of values h a point, each met within `equality_tolerance` of 0.
            residuals: a row a point, in place of the values, which are their sums of squares.
        """
        points = told.read_points(points, self._ledger.space.full_dim)
        numbers = told.read_values(values, residuals, len(points), self._ledger.problem.objectives)
        if self._ledger.given and len(points):
            self._ledger.tell_with_given(points, numbers, violations, (inequalities, equalities))
        else:
            self._ledger.tell(points, numbers, violations, inequalities, equalities)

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
        path = checkpoint.as_path("path", path)
        locks.require_unused(path)
        checkpoint.write(path, checkpoint.as_document(self._ledger.state()))

    @classmethod
    def load(
        cls, path: PathLike, *, strategy: Strategy | None = None, constraints: Any = ()
    ) -> Self:
        """Return the optimizer that `save` wrote. It goes on exactly as that one would have.

        A file holds no code: pass the `constraints` again, and a strategy with plans of your own.
        """
        path, listed = checkpoint.as_path("path", path), as_list(constraints)
        state = checkpoint.read(path)
        remedy = "as a file holds no code, pass the same ones again"
        if len(listed) < (needed := int(state["given"]["needed"])):
            raise ValueError(
                f"constraints={brief(listed)}, and '{path}' was saved with {needed}; {remedy}"
            )
        ledger = Ledger.from_state(state, rebuild(state["strategy"], strategy), listed)
        if listed and (change := change_of_constraints(ledger)):
            raise ValueError(f"'{path}' is from another problem: constraints= {change}; {remedy}")
        ledger.given.needed = len(listed)
        optimizer = cls(ARRAY.read(state["problem"]["bounds"]))
        optimizer._ledger = ledger
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        ledger = self._ledger
        extras = {name: value for name, value in vars(self).items() if name != "_ledger"}
        packed = pickling.pack(ledger.state(), ledger.strategy, extras)
        return packed | {"constraints": ledger.given.as_passed}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, strategy, extras = pickling.unpack(packed)
        vars(self).update(extras)  # what a subclass or a user has added
        self._ledger = Ledger.from_state(state, strategy, packed.get("constraints", ()))

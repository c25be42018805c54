"""The ask/tell interface."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sspcx._ask_tell.ledger import Ledger
from sspcx._ask_tell.objections import change_of_constraints, warn_of_the_kept
from sspcx._ask_tell.reading import Constraints, read_numbers, read_tell
from sspcx._domain.checks import MAX_BATCH, brief, whole_number
from sspcx._domain.constraints import as_list
from sspcx._domain.problem import Problem
from sspcx._domain.result import Result
from sspcx._domain.types import Array, Numbers, Ranges
from sspcx._storage import checkpoint, pickling
from sspcx._storage.checkpoint import PathLike
from sspcx._storage.files import require_unused
from sspcx._storage.parameters import require_literals
from sspcx._strategies.choice import Strategy, rebuild


class Optimizer:
    """Minimise a function that you evaluate yourself: `ask` for points, `tell` their values.

    Args:
        bounds: a (lower, upper) pair, `Real`, `Integer` or `Choice` for each coordinate. Asked
            points keep to them. A side may be infinite or None, and lower = upper fixes the
            coordinate. With a dict of those, a point is a dict with the same names.
        init_bounds: the range to start in, and the length scale of each coordinate. By default
            it is the bounds.
        x0: the first point to be asked.
        budget: the number of evaluations to plan for and to be `done` at.
        target: be `done` when a feasible value is this good.
        strategy: `Adaptive()`, the default, or a `Classic`.
        seed: a whole number of 0 or more; one seed gives one sequence.
        integrality: one flag a coordinate, true for those that take whole numbers.
        categorical: the same for choices: the whole numbers of the bounds, in no order.
        noisy: whether one point gives another value each time. By default that is found out, by
            at most two repeats. Under noise the result is an estimate.
        equality_tolerance: how near to 0 an equality is met: one number, or one for each. By
            default 1e-4, times the equality's own size if that is under 1.
        objectives: how many values a point has, or their names. With several, the result has a
            `front`, and a `target` has a number for each.
        maximize: one flag, or one for each objective. All values keep the user's signs.
        reference: the worst value of interest for each of several objectives.
        constraints: one or more of scipy's constraint objects and dicts, which `tell` works out.
            No point is asked outside those that have `keep_feasible=True`.
    """

    def __init__(
        self,
        bounds: Ranges | None = None,
        *,
        init_bounds: Ranges | None = None,
        x0: Numbers | None = None,
        budget: int | None = None,
        target: Numbers | None = None,
        strategy: Strategy | None = None,
        seed: int | None = None,
        integrality: Numbers | None = None,
        categorical: Numbers | None = None,
        noisy: bool | None = None,
        equality_tolerance: ArrayLike | None = None,
        objectives: int | Sequence[str] = 1,
        maximize: bool | Sequence[bool] | Mapping[str, bool] = False,
        reference: Numbers | None = None,
        constraints: Any = (),
    ) -> None:
        self._ledger = Ledger(Problem.of(locals()), strategy, constraints)
        warn_of_the_kept(self._ledger)

    def ask(self, n: int | None = None, *, among: Any = None) -> Any:
        """Return points to evaluate: λ of them (fewer where the budget ends), or `n`.

        They are the rows of an array, or if the parameters have names, a list of dicts.

        Args:
            among: the only points that can be made, in any form that `tell` takes. None that is
                pending is chosen, and without noise, none that is told. If too few are left the
                batch is smaller, with a warning, and if none is, this raises `ValueError`.
        """
        ledger, terms = self._ledger, self._ledger.problem.points
        count = ledger.batch_size() if n is None else whole_number("n", n, 0, MAX_BATCH)
        if among is None:
            return terms.points(ledger.ask(count))
        numbers = read_numbers(ledger.problem, "among", among, is_paired=False)
        chosen = numbers[ledger.ask_among(count, terms.coordinates(numbers))]
        return [*map(terms.named, chosen)] if terms.names else chosen

    def tell(
        self,
        points: Any,
        values: Any = None,
        violations: ArrayLike | None = None,
        *,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Take the values of any points, asked or not, in any order and number.

        NaN or +inf marks a failed evaluation. A result counts where it was measured, even between
        steps; one outside the bounds is learnt from, and is never the result. A refused call
        changes nothing.

        Args:
            points: as `ask` gave them, or one of them, or a table with their names among its
                columns. That may hold the values too, and columns `failed` and `violation`. A row
                of such a table that has no value and is not marked is pending.
            violations: one number a point, which is 0 if it is feasible. If it is given, it alone
                decides that.
            inequalities: a row of constraint values g a point, each met at g <= 0.
            equalities: a row of values h a point, each met within `equality_tolerance` of 0.
            residuals: a row a point, in place of the values, which are their sums of squares.
        """
        ledger, rows = self._ledger, Constraints(violations, inequalities, equalities)
        x, told, rows, running = read_tell(
            ledger.problem, points, values, residuals, rows, bool(ledger.given)
        )
        if ledger.given and len(x):
            ledger.tell_with_given(x, told, rows.violations, rows[1:])
        else:
            ledger.tell(x, told, *rows)
        if len(running):
            ledger.wait_for(running)

    @property
    def pending(self) -> Any:
        """The rows that a table had without values, then the points asked and not yet told.

        Of each, at least the latest 1,024 are remembered. The oldest come first.
        """
        ledger = self._ledger
        return ledger.problem.points.points(np.vstack([ledger.running(), ledger.pending()]))

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target is reached. You may go on regardless."""
        return self._ledger.why_done() is not None

    @property
    def result(self) -> Result:
        """The best point so far, and why the search is done or that it is not."""
        return self._ledger.in_users_terms(self._ledger.result())

    def predict(self, points: Any) -> tuple[Array, Array]:
        """Return the mean value that the results so far suggest at each point, and its error.

        The error is a standard error of that mean, without the noise of a further measurement.
        With several objectives, both have a column for each. It changes nothing.

        Args:
            points: in any form that `tell` takes.
        """
        problem = self._ledger.problem
        numbers = read_numbers(problem, "points", points, is_paired=True)
        means, errors = self._ledger.predict(problem.points.coordinates(numbers))
        return problem.values.signed(means), errors

    def save(self, path: PathLike) -> None:
        """Write the whole state, pending points included, to a file. The write is atomic."""
        path = checkpoint.as_path("path", path)
        require_literals(self._ledger.problem.points, "choose among names, or pickle the optimizer")
        require_unused(path)
        checkpoint.write(path, checkpoint.as_document(self._ledger.state()))

    @classmethod
    def load(
        cls, path: PathLike, *, strategy: Strategy | None = None, constraints: Any = ()
    ) -> Self:
        """Return the optimizer that `save` wrote. It goes on exactly as that one would have.

        If another release wrote the file, `Adaptive` starts warm from the results in it.
        A file holds no code: pass the `constraints` again, and a strategy with plans of your own.
        """
        path, listed = checkpoint.as_path("path", path), as_list(constraints)
        state = checkpoint.read(path)
        remedy = "as a file holds no code, pass the same ones again"
        if len(listed) < (needed := int(state["results"].get("needed_constraints", 0))):
            raise ValueError(
                f"constraints={brief(listed)}, and '{path}' was saved with {needed}; {remedy}"
            )
        strategy = rebuild(state["results"]["strategy"], strategy)
        ledger = Ledger.from_state(state, strategy, listed)
        require_literals(ledger.problem.points, "resume it with minimize, which takes the bounds")
        if listed and (change := change_of_constraints(ledger)):
            raise ValueError(f"'{path}' is from another problem: constraints= {change}; {remedy}")
        lower, upper = ledger.problem.bounds.T
        optimizer = cls(SimpleNamespace(lb=lower, ub=upper))  # as scipy's Bounds, never refused
        optimizer._ledger = ledger
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        ledger = self._ledger
        extras = {name: value for name, value in vars(self).items() if name != "_ledger"}
        packed = pickling.pack(ledger.state(), ledger.strategy, extras)
        choices = {i: each.values for i, each in ledger.problem.points.choices.items()}
        return packed | {"constraints": ledger.given.as_passed, "choices": choices}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        state, strategy, extras = pickling.unpack(packed)
        vars(self).update(extras)  # what a subclass or a user has added
        code = packed.get("constraints", ()), packed.get("choices")
        self._ledger = Ledger.from_state(state, strategy, *code)

"""Problems with several objectives, and the hypervolume that a run's points lack on each."""

from __future__ import annotations

import contextlib
import itertools
import json
import tempfile
from pathlib import Path
from typing import Any

import cocoex
import moocore
import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from benchmarks.contenders import LOWER, UPPER, Finished, nsga2, sspcx_for_a_front
from benchmarks.records import RESULTS

# The value that all but the first few variables have on the true front.
KNOWN = {
    **dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz7"], 0.0),
    "dtlz1": 0.5,
    "dtlz2": 0.5,
}
GROUPS = {
    "ZDT, DTLZ and Kursawe": [*KNOWN, "kursawe"],
    "with constraints": ["bnh", "osy", "tnk", "truss2d", "welded_beam", "carside"],
}
YARDSTICKS = RESULTS / "fronts-yardsticks.json"
TARGETS = np.logspace(0, -5, 26)  # on the hypervolume that is lacking
REFERENCE = 1.1  # in extents of the true front


class Counted(Problem):
    """A problem that keeps its results, and ends the run at its budget."""

    def __init__(self, name: str, **shape: Any) -> None:
        super().__init__(**shape)
        self.label, self.budget = name, 0
        self.x0: np.ndarray | None = None
        self.found: list[np.ndarray] = []  # inf where a point is infeasible

    def results(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def lack(self, evaluations: int) -> float:
        raise NotImplementedError

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, constraints = self.results(x[: self.budget - len(self.found)])
        self.found += list(np.where((constraints <= 0).all(axis=1, keepdims=True), values, np.inf))
        if len(self.found) == self.budget:
            raise Finished
        return values, constraints

    def _evaluate(self, x: np.ndarray, out: dict[str, Any], **_: object) -> None:
        out["F"], out["G"] = self.at(x)


class OfPymoo(Counted):
    def __init__(self, name: str) -> None:
        self.inner = inner = get_problem(name, **({"n_var": 10} if "zdt" in name else {}))
        shape = {key: getattr(inner, key) for key in ("n_var", "n_obj", "n_ieq_constr", "xl", "xu")}
        super().__init__(name, **shape)

    def results(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.inner.evaluate(x, return_values_of=["F", "G"])

    def lack(self, evaluations: int) -> float:
        low, high, volume = yardstick(self.label)
        return 1 - volume_of(np.array(self.found[:evaluations]), low, high) / volume


def volume_of(values: np.ndarray, low: Any, high: Any) -> float:
    scaled = (values - low) / np.subtract(high, low)
    inside = scaled[(scaled < REFERENCE).all(axis=1)]
    return moocore.hypervolume(inside, ref=[REFERENCE] * len(low)) if len(inside) else 0.0


def yardstick(name: str) -> list[Any]:
    """Return the ends and the hypervolume of the true front, which are worked out once."""
    known = json.loads(YARDSTICKS.read_text()) if YARDSTICKS.exists() else {}
    if name not in known:
        values = true_front(OfPymoo(name))
        front = values[moocore.is_nondominated(values)]
        low, high = front.min(axis=0).tolist(), front.max(axis=0).tolist()
        known[name] = [low, high, volume_of(front, low, high)]
        YARDSTICKS.write_text(json.dumps(known, indent=1) + "\n")
    return known[name]


def true_front(problem: OfPymoo) -> np.ndarray:
    """Where it is not known, take the best points of long runs of NSGA-II and of sspcx."""
    if problem.label in KNOWN:
        free = problem.n_obj - 1
        ticks = np.linspace(0, 1, round(10 ** (5.5 / free)))
        x = np.full((len(ticks) ** free, problem.n_var), KNOWN[problem.label])
        x[:, :free] = list(itertools.product(ticks, repeat=free))
        return problem.results(x)[0]
    for run, budget in (
        (lambda: nsga2(problem, 99, 200), 60_000),
        (lambda: sspcx_for_a_front(problem, 99), 75_000),
    ):
        problem.budget = budget
        with contextlib.suppress(Finished):
            run()
    found = np.array(problem.found)
    return found[np.isfinite(found).all(axis=1)]


class OfCoco(Counted):
    """COCO's observer logs its indicator, which is the lack, whenever that passes a target."""

    def __init__(self, name: str) -> None:
        _, function, dim, instance = name.split("-")
        super().__init__(name, n_var=int(dim), n_obj=2, xl=LOWER, xu=UPPER)
        cocoex.log_level("error")
        options = f"dimensions: {dim} function_indices: {function}"
        self._suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", options)
        self._folder, self._inner = tempfile.TemporaryDirectory(), self._suite[0]
        options = f"outer_folder: {self._folder.name} log_nondominated: none"
        self._observer = cocoex.Observer("bbob-biobj", options)
        self._inner.observe_with(self._observer)

    def results(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([*map(self._inner, x)]), np.empty((len(x), 0))

    def lack(self, evaluations: int) -> float:
        self._inner.free()  # which writes the log
        (log,) = Path(self._folder.name).rglob("*_hyp.dat")
        rows = np.loadtxt(log, comments="%", ndmin=2)
        return float(rows[rows[:, 0] <= evaluations, 1].min())


def biobj(instances: tuple[int, ...]) -> list[str]:
    return [f"biobj-{f}-{dim}-{i}" for dim in (2, 5, 10) for f in range(1, 56) for i in instances]


def load(name: str) -> Counted:
    return OfCoco(name) if name.startswith("biobj") else OfPymoo(name)

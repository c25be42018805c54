"""Write the frozen files of the present format: python tests/storage/freeze.py"""

import pickle
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
sys.path.insert(0, str(Path(__file__).parent.parent / "running"))

import nevergrad as ng
import optuna
from helpers import BOX, DATA
from optuna.storages.journal import JournalFileBackend, JournalStorage
from pymoo.problems import get_problem
from test_frozen import go_on, of_a_family, replicate, suggest_a_family
from test_typed_record import TERMS, gain

from sspcx import Adaptive, Classic, Optimizer, minimize
from sspcx._storage.checkpoint import VERSION
from sspcx.hosting import Replica
from sspcx_nevergrad import SSPCX as ForNevergrad
from sspcx_optuna import SSPCXSampler
from sspcx_pymoo import SSPCX as ForPymoo

RUNS = {  # the arguments, and how many results are told
    "mixed": ({"bounds": BOX, "integrality": [1, 0, 0, 0], "categorical": [0, 1, 0, 0]}, 40),
    "residuals": ({"bounds": [(-99, 99)] * 3, "x0": [1, 1e-6, 2]}, 20),
    "front": ({"bounds": BOX, "objectives": 2}, 30),
    "large": ({"bounds": [(-5, 5)] * 101}, 20),
    "mutation": ({"bounds": BOX[:2], "strategy": Adaptive(4)}, 60),
    "noisy": ({"bounds": BOX, "noisy": True}, 40),
    "classic": ({"bounds": BOX, "strategy": Classic(10, 2)}, 41),
}

if __name__ == "__main__":
    folder = DATA / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    for kind, (arguments, count) in RUNS.items():
        optimizer = Optimizer(**arguments, seed=0)
        go_on(optimizer, kind, count)
        while kind == "mutation" and type(optimizer._ledger.search.run).__name__ != "Cataclysm":
            go_on(optimizer, kind, 10)
        optimizer.ask(3)
        optimizer.save(folder / f"checkpoint-{kind}.json")
    files = {"checkpoint": folder / "checkpoint-named.json", "record": folder / "record.csv"}
    for path in files.values():
        path.unlink(missing_ok=True)
    minimize(gain, budget=20, **files, **TERMS)
    replica = Replica([None] * 3)
    replicate(replica, [*range(9), 10])  # the sixth is a twin, which is no member
    (folder / "replica.pkl").write_bytes(pickle.dumps(replica))
    (folder / "optuna.log").unlink(missing_ok=True)
    storage = JournalStorage(JournalFileBackend(str(folder / "optuna.log")))
    study = optuna.create_study(storage=storage, study_name="s", sampler=SSPCXSampler(seed=0))
    study.optimize(lambda t: sum(abs(t.suggest_float(n, -5, 5) - 2) for n in "xy") + 1, 12)

    optimizer = Optimizer.load(files["checkpoint"])
    study = optuna.create_study(sampler=SSPCXSampler(seed=0))
    study.optimize(suggest_a_family, 20)
    families = [ng.p.Dict(**{name: ng.p.Scalar(lower=-5, upper=5)}) for name in "ab"]
    nevergrad = ForNevergrad(ng.p.Choice(families), budget=60)
    nevergrad.parametrization.random_state.seed(0)
    for _ in range(20):
        candidate = nevergrad.ask()
        nevergrad.tell(candidate, of_a_family(candidate.value))
    pymoo = ForPymoo().setup(get_problem("zdt1", n_var=3), termination=("n_eval", 60), seed=0)
    while pymoo.evaluator.n_eval < 20:
        pymoo.next()
    pickles = {"optuna": study, "nevergrad": nevergrad, "pymoo": pymoo}
    for name, each in {"optimizer": (optimizer, optimizer.result), **pickles}.items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(each))

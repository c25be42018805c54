"""With `isolate=True`, a worker evaluates the function that a plain run would."""

import json
import logging
import random
import shutil
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.stats
from helpers import BOX, posix_only

from sspcx import minimize

pytestmark = posix_only

PRELUDE = """
import json, sspcx
def once(fun, **options):
    return sspcx.minimize(fun, [(0, 1)], budget=1, isolate=True, **options).fun
"""


@pytest.fixture
def run(tmp_path):
    """Run a script beside some modules, and return the JSON that it prints."""

    def run(script, flags=(), **files):
        for name, text in {"script": PRELUDE + textwrap.dedent(script), **files}.items():
            (path := tmp_path / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
            path.write_text(textwrap.dedent(text))
        command = [sys.executable, *flags, "script.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    return run


MODEL = """
import dataclasses, enum, functools, threading
import numpy as np

NUMBER, TABLE, ARRAY, DATA = 0, {"a": 0}, np.zeros(2), None
UNSET, LOCK = object(), threading.Lock()
OPTIONS = {"start": UNSET, "b": 0}
MIXED = {"lock": LOCK, "c": 0}

class Kind(enum.Enum):
    A, B = 0, 1
KIND = Kind.A

@dataclasses.dataclass
class Settings:
    shared = 0
    own: float = 0
    @property
    def twice(self): return 2 * self.own
    @classmethod
    def get(cls): return cls.shared
SETTINGS = Settings()

class Solver:
    def __init__(self): self.lock, self.tolerance = threading.Lock(), 0
SOLVER = Solver()

def counter():
    count = [0]
    return lambda: count[0], count
closure, COUNT = counter()

def helper(): return 0
def other(): return 1
def swapped(): return 0

@functools.cache
def with_a_default(table=TABLE): return table["a"]

_private = 0
def configure():
    global _private
    _private = 1

def values():
    return [
        NUMBER, TABLE["a"], ARRAY[1], DATA and DATA[0], OPTIONS["b"] * (OPTIONS["start"] is UNSET),
        MIXED["c"], KIND is Kind.B, Settings.get(), SETTINGS.twice, SOLVER.tolerance, closure(),
        helper(), swapped(), with_a_default(), _private, globals().get("NEW"),
    ]
def misfit(x):
    return int("".join(str(int(each or 0)) for each in values()), 2)
"""
CHANGES = """
import model as m
m.NUMBER = m.TABLE["a"] = m.ARRAY[1] = m.OPTIONS["b"] = m.MIXED["c"] = m.COUNT[0] = m.NEW = 1
m.DATA, m.KIND, m.helper, m.swapped = [1], m.Kind.B, lambda: 1, m.other
m.Settings.shared, m.SETTINGS.own, m.SOLVER.tolerance = 1, 0.5, 1
m.configure()
def late(x):
    return __import__("mod" + "el").misfit(x)
"""


@pytest.mark.parametrize("fun", ["m.misfit", "lambda x: m.misfit(x)", "late"])
def test_what_the_script_has_set_in_its_module_reaches_the_worker(run, fun):
    assert f"{run(CHANGES + f'print(int(once({fun})))', model=MODEL):016b}" == "1" * 16


def test_so_it_does_in_a_package_whose_modules_import_each_other(run):
    files = {
        "lab/__init__": "from lab.model import misfit",
        "lab/config": "import lab.model\nUNIT = None",
        "lab/model": """
            from lab import config
            class Unit: size = 0
            def misfit(x): return config.UNIT.size
        """,
        "lab/plots": "open('imported', 'a').write('once')",
    }
    script = """
        import lab, lab.plots
        lab.config.UNIT = lab.model.Unit()
        lab.config.UNIT.size = 3
        print(json.dumps([once(lab.misfit), open("imported").read()]))
    """
    assert run(script, **files) == [3, "once"]


@pytest.mark.parametrize("is_from_source", [False, True])
def test_and_in_an_installed_one(run, tmp_path, is_from_source):
    (info := tmp_path / "lib/model-1.0.dist-info").mkdir(parents=True)
    (info / "RECORD").write_text("model.py,,\n")
    if is_from_source:
        (info / "direct_url.json").write_text('{"dir_info": {}, "url": "file:///model"}')
    script = """
        __import__("sys").path.append(__import__("os").path.abspath("lib"))
        import model
        model.TARGET, model.is_started = 3, True
        print(once(model.misfit))
    """
    model = "TARGET, is_started = 0, False\ndef misfit(x): return TARGET + 10 * is_started"
    assert run(script, **{"lib/model": model}) == 3 + 10 * is_from_source


@pytest.mark.parametrize("before", ["", "fun([5.0])"], ids=["untouched", "tried first"])
def test_values_that_share_an_object_still_do(run, before):
    model = """
        import collections, ctypes
        import numpy as np
        from config import PARAMETERS
        class Node:
            def __init__(self, parent=None): self.parent, self.value = parent, 0
        TREE = Node()
        TREE.leaf = LEAF = Node(TREE)
        STATE, MEMORY = np.zeros((2, 3), order="F"), (ctypes.c_double * 1)()
        ROW, COMMON = STATE[1, ::-1], np.frombuffer(MEMORY)
        Pair = collections.namedtuple("Named", "a b")
        PAIR = Pair(1, 2)
        def total(x, parameters=PARAMETERS):
            LEAF.value = ROW[0] = COMMON[0] = x
            assert isinstance(PAIR, Pair)
            return parameters["a"] + PARAMETERS["a"] + TREE.leaf.value + STATE[1, 2] + MEMORY[0]
    """
    script = f"""
        from config import PARAMETERS
        from model import total
        def fun(x):
            PARAMETERS["a"] = x[0]
            return total(x[0])
        {before}
        print(once(fun, x0=[1]))
    """
    assert run(script, model=model, config="PARAMETERS = {'a': 0}") == 5


def test_what_each_process_makes_for_itself_is_not_shared(run):
    model = """
        import ctypes, os, pathlib, tempfile, uuid
        FOLDER = tempfile.mkdtemp(dir=".")
        OUTPUT, TAG = pathlib.Path(f"out{os.getpid()}.txt"), uuid.uuid4().hex
        CHOSEN, KEY = tempfile.mkdtemp(dir="."), "0123456789abcdef"
        class Case:
            def __init__(self): self.folder, self.target = tempfile.TemporaryDirectory(dir="."), 0
        CASE, BUFFER = Case(), ctypes.create_string_buffer(2**20)
        ADDRESS = ctypes.addressof(BUFFER)
        def own(): return [FOLDER, OUTPUT, TAG, CASE.folder.name]
        def chosen(): return [CHOSEN, KEY, CASE.target, ADDRESS == ctypes.addressof(BUFFER)]
    """
    script = """
        import model
        model.CHOSEN, model.KEY, model.CASE.target = "results", "fedcba9876543210", 3
        own, chosen = model.own(), model.chosen()
        shared = once(lambda x: sum(a == b for a, b in zip(own, model.own())))
        print([shared, once(lambda x: float(chosen == model.chosen()))])
    """
    assert run(script, model=model) == [0, 1]


def test_what_a_trial_call_has_made_for_the_run_is_made_anew(run):
    model = """
        import pathlib, sqlite3, tempfile
        from scipy.sparse import identity
        from scipy.sparse.linalg import splu
        TARGET, TABLE, _folder, _is_ready = 0, sqlite3.connect(":memory:"), None, False
        _size, _factors = 1, splu(identity(1, format="csc"))
        def folder():
            global _folder
            _folder = _folder or pathlib.Path(tempfile.mkdtemp(dir="."))
            return _folder
        def solve(size):
            global _size, _factors
            if size != _size:
                _size, _factors = size, splu(size * identity(1, format="csc"))
            return 1 / _factors.U[0, 0]
        def count():
            global _is_ready
            if not _is_ready:
                _is_ready = bool(TABLE.execute("create table cases (a)"))
            return len(TABLE.execute("select * from cases").fetchall())
        class Case:
            scratch, target = None, 0
            def where(self):
                self.scratch = self.scratch or tempfile.mkdtemp(dir=".")
                return self.scratch
        CASE = Case()
        def misfit(x):
            (folder() / "input").touch(exist_ok=False)
            pathlib.Path(CASE.where(), "input").touch(exist_ok=False)
            return TARGET + CASE.target + solve(4) + count()
    """
    script = """
        import model
        model.TARGET, model.CASE.target = 3, 10
        print([float(model.misfit(0)), once(model.misfit)])
    """
    assert run(script, model=model) == [13.25] * 2


def test_what_a_late_import_does_to_another_module_is_done_once(run):
    model = "STEPS = [8]\ndef misfit(x):\n    import refine\n    return STEPS[0]"
    script = "import model\nprint([model.misfit(0), once(model.misfit)])"
    assert run(script, model=model, refine="import model\nmodel.STEPS[0] /= 2") == [4, 4]


def test_large_data_is_sent_only_if_it_has_changed(run):
    model = """
        import numpy as np
        class Data:
            is_a_copy = False
            def __init__(self): self.values = np.zeros(10**6)
            def __setstate__(self, state): vars(self).update(state, is_a_copy=True)
        DATA = Data()
        def misfit(x): return DATA.values[-1] + 10 * DATA.is_a_copy
    """
    script = """
        import model
        before = once(model.misfit)
        model.DATA.values[-1] = 3
        print([before, once(model.misfit)])
    """
    assert run(script, model=model) == [0, 13]


@pytest.mark.parametrize("change", ["model.connect()", "model.TABLE = model.sqlite3.connect('b')"])
def test_a_connection_that_the_script_has_replaced_is_refused(run, change):
    model = """
        import sqlite3
        TABLE, UNUSED = sqlite3.connect("a"), None
        def connect():
            global TABLE
            TABLE = sqlite3.connect("b")
        def misfit(x): return TABLE.total_changes
    """
    script = f"""
        import model
        model.UNUSED = open("log", "w")
        once(model.misfit)
        {change}
        try:
            once(model.misfit)
        except TypeError as error:
            print(json.dumps(str(error)))
    """
    assert run(script, model=model).startswith("model.TABLE has been changed since its import")


def test_what_cannot_be_sent_is_refused_unless_the_worker_opens_its_own(run):
    model = """
        import sqlite3
        import numpy as np
        DATABASE = _log = None
        MAPPED = np.load("a.npy", mmap_mode="r")
        def misfit(x):
            global _log
            _log = _log or open("log", "a")
            return MAPPED[0] + (DATABASE is not None)
    """
    script = """
        import numpy as np
        np.save("a.npy", [1.0]), np.save("b.npy", [2.0])
        import model
        def refusal():
            try:
                once(lambda x: __import__("model").misfit(x), catch=Exception)
            except TypeError as error:
                return str(error).split()[0]
        seen = [model.misfit(0).item(), once(model.misfit)]
        model.MAPPED = np.load("b.npy", mmap_mode="r")
        seen.append(refusal())
        model.DATABASE = model.sqlite3.connect(":memory:")
        print(json.dumps([*seen, refusal()]))
    """
    assert run(script, model=model) == [1, 1, "model.MAPPED", "model.DATABASE"]


@pytest.mark.parametrize("how", [{"isolate": True}, {"workers": 2}], ids=str)
def test_numpys_error_state_reaches_the_workers(how):
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        minimize(lambda x: np.exp(x[0] + 2000), BOX, budget=2, **how)


def test_so_do_warning_filters():
    class Doubt(UserWarning):
        pass

    with warnings.catch_warnings(action="error", category=Doubt), pytest.raises(Doubt):
        minimize(lambda x: warnings.warn(Doubt(), stacklevel=1), BOX, budget=1, isolate=True)


def test_the_objective_logs_at_the_runs_levels_and_to_its_handlers(caplog):
    def fun(x):
        logging.getLogger("model").debug("mesh of %d cells", 7, extra={"steps": (i for i in x)})
        logging.getLogger("other").debug("hidden")
        logging.warning("coarse")
        return 0

    caplog.set_level(logging.DEBUG, "model")
    minimize(fun, BOX, budget=1, isolate=True)
    assert caplog.messages == ["mesh of 7 cells", "coarse"]


def test_no_two_workers_or_calls_draw_the_same_noise(tmp_path):
    rng, old, plain = np.random.default_rng(), np.random.RandomState(0), random.Random(0)
    seeds, law, gauss = np.random.SeedSequence(0), scipy.stats.norm(), random.gauss

    def fun(x):
        spawned = np.random.default_rng(seeds.spawn(1)[0]).random()
        found = [rng.random(), old.rand(), plain.random(), spawned, law.rvs(), gauss(0, 1)]
        with (tmp_path / "draws").open("a") as file:
            print(*found, file=file)
        sys.exit()  # so that another worker takes its place

    for budget in (3, 1):
        minimize(fun, BOX, isolate=True, workers=2, budget=budget)
    found = (tmp_path / "draws").read_text().split()
    assert len(found) == len(set(found)) == 24


def test_one_worker_draws_as_a_plain_run_does():
    for _ in range(2):
        normal = np.random.default_rng(5).normal
        result = minimize(lambda x, normal=normal: normal(), BOX, isolate=True, budget=3)
        assert result.fun == normal(size=3).min()


def test_a_generator_of_a_module_is_one_in_each_worker(run):
    model = """
        from random import random, seed
        import numpy as np
        rng = np.random.default_rng(0)
        def fixed(): return seed(1) or random()
    """
    script = """
        import model
        from model import rng
        def fun(x):
            assert rng is model.rng and model.fixed() == expected
            return model.rng.random()
        expected = model.fixed()
        print([once(fun), once(fun)])
    """
    first, second = run(script, model=model)
    assert first == np.random.default_rng(0).random() != second


def test_a_module_that_seeds_the_global_generators_gives_no_two_workers_one_stream(run):
    model = """
        import random, numpy as np
        random.seed(0), np.random.seed(0)
        def draw(x): return random.random() + 10 * np.random.random()
    """
    script = """
        import model
        model.np.random.seed(1)
        print([once(model.draw), once(model.draw), model.draw(0)])
    """
    first, second, plain = run(script, model=model)
    assert first == plain != second


def test_the_packages_may_be_on_a_path_that_the_script_adds(tmp_path):
    shutil.copytree(Path(psutil.__file__).parent, tmp_path / "added/psutil")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    script = f"import sys\nsys.path += {[str(tmp_path / 'added'), *sys.path]}{PRELUDE}"
    command = [tmp_path / "bare/bin/python", "-c", script + "print(once(lambda x: 3))"]
    assert subprocess.check_output(command, text=True, cwd=tmp_path) == "3.0\n"

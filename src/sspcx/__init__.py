"""A steady-state, parent-centric optimizer for black-box functions."""

import sys as _sys

from sspcx import cec2005, plans
from sspcx._domain import release as _release
from sspcx._domain.result import Front, Result
from sspcx._domain.terms.choice import Choice
from sspcx._domain.terms.ranges import Integer, Real
from sspcx._optimizer import Optimizer
from sspcx._picture.plot import plot
from sspcx._running.evaluation import Evaluation
from sspcx._running.minimize import minimize
from sspcx._storage.older.modules import StandIns as _StandIns
from sspcx._strategies.classic import Classic
from sspcx._strategies.settings import Adaptive

__all__ = [
    "Adaptive",
    "Choice",
    "Classic",
    "Evaluation",
    "Front",
    "Integer",
    "Optimizer",
    "Real",
    "Result",
    "cec2005",
    "minimize",
    "plans",
    "plot",
]
__version__ = _release.RELEASE

# A pickle names a class by its module, so that must be one which will never move.
for _name in {*__all__} - {"cec2005", "plans"}:
    globals()[_name].__module__ = __name__
for _name in plans.__all__:
    getattr(plans, _name).__module__ = plans.__name__
_sys.meta_path.append(_StandIns())

"""A steady-state, parent-centric optimizer for black-box functions."""

from sspcx import cec2005, plans
from sspcx._adaptive import Adaptive
from sspcx._classic import Classic
from sspcx._minimize import minimize
from sspcx._optimizer import Optimizer, Result

__all__ = ["Adaptive", "Classic", "Optimizer", "Result", "cec2005", "minimize", "plans"]

"""A steady-state, parent-centric optimizer for black-box functions."""

from sspcx._classic import Classic
from sspcx._optimizer import Optimizer, Result

__all__ = ["Classic", "Optimizer", "Result"]

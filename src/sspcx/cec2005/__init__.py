"""The 25 problems of the CEC 2005 special session (Suganthan et al., KanGAL Report 2005005)."""

from sspcx.cec2005._problem import Problem, problem

__all__ = ["Problem", "problem"]

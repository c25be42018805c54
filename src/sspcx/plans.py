"""The four plans of section 2 of the paper. `Classic` takes your own in place of any of them."""

from sspcx._engine.plans import generation_plan, replacement_plan, selection_plan, update_plan
from sspcx._engine.population import Member
from sspcx._engine.run import State

__all__ = [
    "Member",
    "State",
    "generation_plan",
    "replacement_plan",
    "selection_plan",
    "update_plan",
]

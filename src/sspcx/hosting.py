"""What an adapter needs beyond `Optimizer` to plug sspcx into a host."""

from sspcx._checks import whole_number
from sspcx._extras import require_extra
from sspcx._replica import Replica
from sspcx._strategies import resolve_strategy

__all__ = ["Replica", "require_extra", "resolve_strategy", "whole_number"]

"""The radius Δ after a step s, by the ratio ρ of the actual to the predicted reduction.

| ρ > 0.7 | max(growth·|s|, kept·Δ) |
| ρ > 0.1 | max(|s|, kept_if_fair·Δ) |
| else    | shrinking·clip(|s|, floor·Δ, Δ) |

The thresholds are those of Powell's NEWUOA, and so is the use of |s|: a step that stops well short
of the radius has shown nothing about the model further out.
"""

from __future__ import annotations

from typing import NamedTuple

GOOD, FAIR = 0.7, 0.1


class RadiusRule(NamedTuple):
    growth: float
    kept: float
    kept_if_fair: float
    shrinking: float
    floor: float

    def resized(self, radius: float, length: float, ratio: float) -> float:
        if ratio > GOOD:
            return max(self.growth * length, self.kept * radius)
        if ratio > FAIR:
            return max(length, self.kept_if_fair * radius)
        return self.shrinking * min(max(length, self.floor * radius), radius)

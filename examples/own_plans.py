"""The paper's procedure with each of its four plans replaced."""

import numpy as np

import sspcx
from sspcx import plans


def tournament(state):
    """Selection: μ members at random, the best of them as the index parent."""
    return sorted(state.rng.choice(state.population_size, state.n_parents, replace=False))


def towards_the_best(parents, state):
    """Generation: the paper's children, moved half way to the best member."""
    return (plans.generation_plan(parents, state) + state.members[0].x) / 2


def the_worse_half(state):
    """Replacement: r members from the worse half."""
    half = state.population_size // 2
    return half + state.rng.choice(half, state.n_replaced, replace=False)


def offspring_always_win(rivals, offspring, state):
    """Update: the best offspring take the rivals' places, even if they are worse."""
    return sorted(offspring)[: len(rivals)]


strategy = sspcx.Classic(
    population_size=100,
    modality=10,
    selection=tournament,
    generation=towards_the_best,
    replacement=the_worse_half,
    update=offspring_always_win,
)
result = sspcx.minimize(
    lambda x: 3 + np.sum((x - 1) ** 2), [(-5, 5)] * 5, budget=3_000, strategy=strategy, seed=0
)
print(f"best value {result.fun:.3f} at {result.x.round(2)}")

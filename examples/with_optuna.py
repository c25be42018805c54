"""A mixed, conditional space in optuna."""

import math

import optuna

from sspcx_optuna import SSPCXSampler


def objective(trial):
    loss = 3 + (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 3) ** 2
    loss += abs(trial.suggest_int("layers", 1, 8) - 3) / 4
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "sgd":
        loss += 0.5 + (trial.suggest_float("momentum", 0, 1) - 0.9) ** 2
    return loss


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=SSPCXSampler(n_trials=150, seed=0))
study.optimize(objective, n_trials=150)
print(f"best value {study.best_value:.3f} at {study.best_params}")

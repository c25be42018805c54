"""The optuna samplers that the suites on tuning compare."""

import optuna

from sspcx_optuna import SSPCXSampler

SAMPLERS = {
    "SSPCXSampler": SSPCXSampler,
    "TPESampler": optuna.samplers.TPESampler,
    "RandomSampler": optuna.samplers.RandomSampler,
}

"""Tune a scikit-learn model through OptunaSearchCV, from the package optuna-integration."""

import warnings

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna_integration import OptunaSearchCV
from sklearn.datasets import load_wine
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sspcx_optuna import SSPCXSampler

optuna.logging.set_verbosity(optuna.logging.WARNING)
# OptunaSearchCV warns that it is experimental, and at each trial of a module that it uses.
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
warnings.filterwarnings("ignore", "`optuna.terminator`", FutureWarning)
search = OptunaSearchCV(
    make_pipeline(StandardScaler(), SVC()),
    {
        "svc__C": FloatDistribution(1e-3, 1e3, log=True),
        "svc__gamma": FloatDistribution(1e-5, 10, log=True),
        "svc__kernel": CategoricalDistribution(["rbf", "sigmoid"]),
    },
    n_trials=30,
    study=optuna.create_study(direction="maximize", sampler=SSPCXSampler(seed=0)),
)
search.fit(*load_wine(return_X_y=True))
print(f"best value {search.best_score_:.3f} (accuracy) at {search.best_params_}")

"""sspcx for optuna: `optuna.create_study(sampler=SSPCXSampler())`."""

from sspcx.hosting import require_extra as _require_extra

_require_extra("optuna", "optuna")

from sspcx_optuna._problems import cec2005  # noqa: E402
from sspcx_optuna._sampler import SSPCXSampler  # noqa: E402

__all__ = ["SSPCXSampler", "cec2005"]

"""sspcx for nevergrad. Importing this registers `ng.optimizers.registry["SSPCX"]`."""

from sspcx.hosting import require_extra as _require_extra

_require_extra("nevergrad", "nevergrad")

from sspcx_nevergrad._optimizer import SSPCX, ConfiguredSSPCX  # noqa: E402
from sspcx_nevergrad._problems import cec2005  # noqa: E402

__all__ = ["SSPCX", "ConfiguredSSPCX", "cec2005"]

"""sspcx for pymoo: `minimize(problem, SSPCX())`."""

from sspcx.hosting import require_extra as _require_extra

_require_extra("pymoo", "pymoo")

from sspcx_pymoo._algorithm import SSPCX  # noqa: E402
from sspcx_pymoo._problems import cec2005  # noqa: E402

__all__ = ["SSPCX", "cec2005"]

"""sspcx for scipy: `scipy.optimize.minimize(fun, x0, method=sspcx_method)`."""

from sspcx_scipy._curve_fit import curve_fit
from sspcx_scipy._least_squares import least_squares
from sspcx_scipy._method import sspcx_method
from sspcx_scipy._problems import cec2005

__all__ = ["cec2005", "curve_fit", "least_squares", "sspcx_method"]

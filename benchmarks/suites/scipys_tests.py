"""Run the tests that come with scipy for `least_squares` and `curve_fit`, on ours.

python benchmarks/scipys_tests.py    # further arguments go to pytest
"""

import sys
import tempfile

import pytest
import scipy.optimize

import sspcx_scipy

# The tests of "dogbox" repeat those of "trf", as do those of "lm" but for what it refuses.
TESTS = {
    "test_least_squares": "not Dogbox and not TestLM",
    "test_minpack": "TestCurveFit",
}

if __name__ == "__main__":
    scipy.optimize.least_squares = sspcx_scipy.least_squares
    scipy.optimize.curve_fit = scipy.optimize._minpack_py.curve_fit = sspcx_scipy.curve_fit
    with tempfile.NamedTemporaryFile(suffix=".ini") as empty:
        options = ["-q", "-c", empty.name, "-p", "no:cacheprovider", "--tb=line", *sys.argv[1:]]
        for name, chosen in TESTS.items():
            pytest.main(["--pyargs", f"scipy.optimize.tests.{name}", "-k", chosen, *options])

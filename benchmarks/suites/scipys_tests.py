"""Run the tests that come with scipy for `least_squares` and `curve_fit`, on ours."""

from __future__ import annotations

import argparse
import tempfile
from unittest.mock import patch

import pytest
from pytest import ExitCode

import sspcx_scipy

# The tests of "dogbox" repeat those of "trf", as do those of "lm" but for what it refuses.
TESTS = {
    "test_least_squares": "not Dogbox and not TestLM",
    "test_minpack": "TestCurveFit",
}


TINY = {
    "TESTS": {"test_least_squares": "TestTRF and test_basic", "test_minpack": "test_one_argument"}
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("for_pytest", nargs="*", metavar="ARGUMENT", help="for pytest, after --")


def main(args: argparse.Namespace) -> None:
    with (
        patch("scipy.optimize.least_squares", sspcx_scipy.least_squares),
        patch("scipy.optimize.curve_fit", sspcx_scipy.curve_fit),
        patch("scipy.optimize._minpack_py.curve_fit", sspcx_scipy.curve_fit),
        tempfile.NamedTemporaryFile(suffix=".ini") as empty,
    ):
        options = ["-q", "-c", empty.name, "-p", "no:cacheprovider", "--tb=line", *args.for_pytest]
        for name, chosen in TESTS.items():
            code = pytest.main(["--pyargs", f"scipy.optimize.tests.{name}", "-k", chosen, *options])
            # Some tests are known to fail, and the arguments may select none of a file.
            if code in (ExitCode.INTERRUPTED, ExitCode.INTERNAL_ERROR, ExitCode.USAGE_ERROR):
                raise RuntimeError(f"pytest could not run scipy's {name}")

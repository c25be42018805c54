"""optuna's own tests of a sampler, which it ships from version 5 on."""

import pytest

import sspcx
from sspcx_optuna import SSPCXSampler

official = pytest.importorskip("optuna.testing.pytest_samplers")
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


class TestSeveralObjectives(official.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: SSPCXSampler(seed=0)


class TestOfficial(official.BasicSamplerTestCase, official.RelativeSamplerTestCase):
    @pytest.fixture(params=[None, sspcx.Adaptive(3), sspcx.Classic(3)], ids=str)
    def sampler(self, request):
        return lambda: SSPCXSampler(strategy=request.param, seed=0)

"""Optuna's own test cases for samplers."""

import pytest
from optuna.testing import pytest_samplers as cases

from woatune import WhaleSampler
from woatune.variants import VARIANTS


class TestEveryVariant(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase):
    @pytest.fixture(params=VARIANTS)
    def sampler(self, request):
        return lambda: WhaleSampler(request.param, seed=0)


class TestSeveralObjectives(cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: WhaleSampler(seed=0)

from contextlib import contextmanager
from functools import cache, partial

import pytest
import torch

import gptest
from gptest.gp import information_gain
from tests import lab

CELLS = gptest.read(lab.table(until=450, every=25).assign(heat=lambda t: 25 + 10 * (t["cell"] < "e")))


@contextmanager
def default(setter, value, usual):
    setter(value)
    try:
        yield
    finally:
        setter(usual)


HOSTS = {
    "inference": torch.inference_mode,
    "no gradients": torch.no_grad,
    "device": partial(default, torch.set_default_device, "meta", None),
    "device in a block": partial(torch.device, "meta"),
    "half": partial(default, torch.set_default_dtype, torch.float16, torch.float32),
    "bfloat": partial(default, torch.set_default_dtype, torch.bfloat16, torch.float32),
    "double": partial(default, torch.set_default_dtype, torch.float64, torch.float32),
}


def results():
    usual = gptest.fit(CELLS, nominal=1)
    return [
        *usual.b_life(10),
        *information_gain(usual, ["f"])["worth"],
        *gptest.fit(CELLS, nominal=1, covariates=["heat"]).at(heat=25).b_life(10),
        *gptest.fit(CELLS, nominal=1, model="pooled", mean="knee").b_life(10),
    ]


def settings():
    modes = torch.is_inference_mode_enabled(), torch.is_grad_enabled()
    return *modes, torch.get_default_device(), torch.get_default_dtype(), torch.get_num_threads()


expected = cache(results)


@pytest.mark.parametrize("host", HOSTS)
def test_a_hosts_torch_settings_change_no_result_and_are_left_alone(host):
    with HOSTS[host]():
        before, found = settings(), results()
        assert settings() == before
    assert found == pytest.approx(expected(), rel=1e-9)

"""The numerical settings that our GPs need, scoped so that a caller's own are left alone."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import gpytorch
import torch

# gpytorch's settings and torch's thread count are process-wide, so fits take turns.
_TURN = threading.RLock()


@contextmanager
def exact_algebra() -> Iterator[None]:
    """Cholesky at any size, on one thread of the CPU, whatever the host program has told torch.

    Our matrices are small, and results must not depend on cores. Make and use every tensor inside.
    """
    with _TURN, ExitStack() as scope:
        scope.enter_context(gpytorch.settings.fast_computations(False, False, False))
        scope.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        # Each only where needed: the first turns gradients on, and the second slows every operation.
        if torch.is_inference_mode_enabled():
            scope.enter_context(torch.inference_mode(False))
        if torch.get_default_device().type != "cpu":
            scope.enter_context(torch.device("cpu"))
        # gpytorch builds its constraints in the default type, and half precision overflows in them.
        if torch.get_default_dtype().itemsize < 4:
            scope.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float32)
        yield

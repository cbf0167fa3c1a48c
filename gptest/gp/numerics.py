"""The numerical settings that our GPs need, scoped so that a caller's own are left alone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import gpytorch
import torch

# gpytorch's settings and torch's thread count are process-wide, so fits take turns.
_TURN = threading.RLock()


@contextmanager
def exact_algebra() -> Iterator[None]:
    """Cholesky at any size, on one thread: our matrices are small, and results must not depend on cores."""
    with _TURN, gpytorch.settings.fast_computations(False, False, False):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)

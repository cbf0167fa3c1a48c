"""Running many campaigns at once: on this machine's cores, on any executor, or on a Dask cluster."""

import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from gptest import _checks
from gptest.errors import GptestError, InputError

Progress = Callable[[int, int], None]
Key = TypeVar("Key")
Job = TypeVar("Job")

_IN_FLIGHT = 512  # jobs handed over at a time, which bounds the memory
_CONNECT_SECONDS = 20
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@contextmanager
def pool(executor: futures.Executor | None, workers: int | None) -> Iterator[futures.Executor | None]:
    """The caller's executor, or processes of our own; None for one worker, which is this process."""
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures executor, not {executor!r:.80}.")
        yield executor
        return
    import loky

    count = loky.cpu_count() if workers is None else _checks.count("workers", workers, most=1024)
    if count == 1:
        yield None
        return
    # Unlike the standard pool, loky's needs no __main__ guard, and takes strategies defined in a notebook.
    own = loky.ProcessPoolExecutor(
        count, env=_ONE_THREAD, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield own
    except BaseException:
        own.shutdown(kill_workers=True)
        raise
    own.shutdown()


@contextmanager
def cluster(address: str | None) -> Iterator[futures.Executor | None]:
    """An executor on the Dask scheduler at `address`, if there is one. Dask reruns a lost worker's jobs."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install gptest with its extra: pip install '.[cluster]'."
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler has no worker. Start one with `dask worker {address}`."
            ) from error
        yield client.get_executor(pure=False)


def finish(
    function: Callable[[Job], Any], jobs: Mapping[Key, Job], executor: futures.Executor | None
) -> Iterator[tuple[Key, Any]]:
    """Each job's key and result, as they end."""
    if executor is None:
        yield from ((key, function(job)) for key, job in jobs.items())
        return
    waiting = iter(jobs.items())
    running: dict[futures.Future[Any], Key] = {}
    try:
        while True:
            for key, job in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(function, job)] = key
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except Exception as error:
        lost = isinstance(error, futures.BrokenExecutor | futures.CancelledError)
        if lost or type(error).__module__.startswith("distributed"):
            raise GptestError(
                f"The workers were lost ({type(error).__name__}). Run it again to go on."
            ) from error
        raise
    finally:
        # Our own pool is killed instead, and loky cannot fail a job that was cancelled.
        for future in () if type(executor).__module__.startswith("loky") else running:
            future.cancel()

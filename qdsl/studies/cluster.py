"""A Dask cluster as an executor."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from qdsl.errors import error

_PATIENCE = 30.0  # seconds


@contextlib.contextmanager
def cluster(address: str, timeout: float = _PATIENCE) -> Iterator[Executor]:
    """An executor on the Dask scheduler at an address, for the length of a `with` block. Raises ModelError."""
    try:
        import distributed
    except ImportError:
        raise error("a cluster needs Dask", None, "install it: pip install 'qdsl[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError) as failure:
        remedy = "start one with 'dask scheduler', and give the address that it prints"
        raise error(f"there is no Dask scheduler at '{address}': {failure}", None, remedy) from None
    with client:
        try:
            client.wait_for_workers(1, timeout)
        except (TimeoutError, distributed.TimeoutError):
            raise error("the cluster has no workers", None, f"start some: dask worker {address}") from None
        executor: Executor = client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        executor._max_workers = max(sum(client.nthreads().values()), 4)  # type: ignore[attr-defined,no-untyped-call]
        yield executor

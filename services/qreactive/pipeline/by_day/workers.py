"""Who does the tasks: threads of this process, or the workers of a Dask cluster."""

import logging
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from qreactive.compiled.cores import usable_cores
from qreactive.execution.fingerprints import is_the_users
from qreactive.messages.errors import OptionError, QReactiveError
from qreactive.pipeline.by_day.folder import WrongWorker

log = logging.getLogger(__name__)

Key = TypeVar("Key")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10


@contextmanager
def workers_of(cluster: object) -> Iterator[Executor]:
    """`cluster` is a scheduler's address, or Dask's own client or cluster."""
    if cluster is None:
        threads = ThreadPoolExecutor(usable_cores(), "qreactive-symbol")
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("a cluster needs Dask: pip install 'qreactive[cluster]'") from None
    with ExitStack() as stack:
        client = cluster
        if not isinstance(cluster, Client):
            try:
                client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise OptionError(f"no Dask scheduler answers at {cluster}: {error}") from None
            stack.callback(client.close)
        assert isinstance(client, Client)
        if not client.nthreads():
            log.warning("The cluster has no workers yet, so the run waits for some.")
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield executor


def finished(
    workers: Executor, tasks: Mapping[Key, Callable[[], Result]]
) -> Iterator[tuple[Key, Result | str]]:
    """Each task's result as it comes, or the cause of its failure."""
    if not isinstance(workers, ThreadPoolExecutor):
        tasks = _sealed(tasks)
    futures = {workers.submit(_attempt, task): key for key, task in tasks.items()}
    for future in as_completed(futures):
        key = futures.pop(future)
        try:
            yield key, future.result()
        except CancelledError:
            raise QReactiveError("the cluster has gone; run again to carry on from here") from None
        except WrongWorker:
            raise
        except Exception as error:  # Dask's own, as when a task has killed several workers
            yield key, cause_of(error)


def _sealed(tasks: Mapping[Key, Callable[[], Result]]) -> dict[Key, Callable[[], Result]]:
    """As bytes that only a worker opens, with the code of any module that is not installed."""
    import cloudpickle

    libraries, listed = (sys.prefix, sys.base_prefix), cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in [*sys.modules.items()]
        if is_the_users(name) and getattr(module, "__name__", "") == name and name not in listed
        if (file := vars(module).get("__file__") or "").endswith(".py")
        if not (file.startswith(libraries) or "-packages" in file)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return {key: partial(_opened, cloudpickle.dumps(task)) for key, task in tasks.items()}
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _opened(task: bytes) -> Any:  # noqa: ANN401
    return pickle.loads(task)()


def _attempt(task: Callable[[], Result]) -> Result | str:
    try:
        return task()
    except WrongWorker:
        raise
    except Exception as error:
        if not isinstance(error, QReactiveError | OSError):
            log.exception("a task has failed")
        return cause_of(error)


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, QReactiveError) else f"{type(error).__name__}: {error}"

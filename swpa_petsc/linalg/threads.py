"""Limits on BLAS threads."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _pools(modules_loaded: int) -> ThreadpoolController:
    """Searching the loaded libraries is slow, and only an import can add one."""
    return ThreadpoolController()


def blas_libraries() -> ThreadpoolController:
    return _pools(len(sys.modules)).select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """At most `count` threads, or fewer if the user has asked for fewer."""
    pools = blas_libraries()
    with pools.limit(limits=min([count] + [pool["num_threads"] for pool in pools.info()])):
        yield

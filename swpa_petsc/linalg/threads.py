"""Limits the threads of BLAS, which slow down small products and crowd out other ranks."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _pools(modules_loaded: int) -> ThreadpoolController:
    """Return the thread pools of the loaded libraries. The search is slow, and only an import can add one."""
    return ThreadpoolController()


def blas_libraries() -> ThreadpoolController:
    """Return the BLAS libraries in use. NumPy, SciPy and PETSc may each bring their own."""
    return _pools(len(sys.modules)).select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Allow at most `count` threads within the block, or fewer if the user has asked for fewer."""
    pools = blas_libraries()
    with pools.limit(limits=min([count] + [pool["num_threads"] for pool in pools.info()])):
        yield

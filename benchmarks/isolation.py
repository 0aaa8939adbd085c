"""Isolation of timings from each other."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def use_one_core() -> None:
    """Pin this process to one core, and limit the processes that it starts to one thread."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function in a new process, which has no caches or gmsh options from earlier calls."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(function, *arguments).result()

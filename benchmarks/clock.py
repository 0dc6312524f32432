"""Measuring."""

import os
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median, warm."""
    work()
    return float(np.median([timed(work)[0] for _ in range(repeats)]))


def allocated_mb(work: Callable[[], Any]) -> float:
    """The most that Python and NumPy held at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def in_process(command: Sequence[str]) -> tuple[float, float, str]:
    """A command's seconds, peak resident megabytes and output."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1024, output

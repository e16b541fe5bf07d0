"""What the operating system makes us know about threads, forks, signals and stray children."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from threadpoolctl import ThreadpoolController

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")


def fork_obstacle(has_factory: bool) -> str | None:
    """Why a worker cannot be a fork of this process."""
    if sys.platform != "linux":
        return "forking is only safe on Linux"
    if getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None):
        return "JAX is running, and does not survive a fork"
    method = multiprocessing.get_start_method(allow_none=True)
    if has_factory and method not in (None, "fork"):
        return f"the start method of multiprocessing is {method!r}"
    return None


def share_cores(processes: int, forked: bool) -> None:
    """Keep this process, and the programs it starts, to its share of the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = max((cores or 1) // processes, 1)
    for name in (f"{library}_NUM_THREADS" for library in _THREAD_VARIABLES):
        # Where a library's own variable is not set, it follows OpenMP's.
        asked = os.environ.get(name) or os.environ.get("OMP_NUM_THREADS", "")
        os.environ[name] = str(min(int(asked), share) if asked.isdigit() else share)
    for library in ThreadpoolController().lib_controllers:
        # GNU OpenMP hangs in a fork if it looks for the parent's threads.
        limit = 1 if forked and library.user_api == "openmp" else share
        if (library.num_threads or 0) > limit:
            library.set_num_threads(limit)


@contextmanager
def deferred_interrupt() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Python drops one that comes during a fork."""
    handler, received = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])


def kill_group(pid: int) -> None:
    """Kill a process, and with it the group that it leads, if it leads one."""
    with suppress(OSError, AttributeError):
        os.killpg(pid, signal.SIGKILL)
    with suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def kill_awaited(frames: Iterable[tuple[FrameType, int]]) -> None:
    """Kill the programs that these frames are waiting for.

    `ExternalCodeComp` starts its program in a session of its own, which no Ctrl-C reaches.
    """
    for frame, _ in frames:
        process = frame.f_locals.get("self")
        if isinstance(process, subprocess.Popen) and getattr(process, "returncode", 0) is None:
            kill_group(process.pid)


def cause_of_death(exit_code: int | None) -> str:
    if exit_code is None or exit_code >= 0:
        return f"exited with code {exit_code}"
    names = {number.value: number.name for number in signal.Signals}
    name = names.get(-exit_code, f"signal {-exit_code}")
    return f"was killed by {name}" + (", perhaps for lack of memory" if name == "SIGKILL" else "")


def portable(error: BaseException, where: str) -> BaseException:
    """A copy of an error that can be sent to another process, with its traceback as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, KeyboardInterrupt):
        frames = "".join(traceback.format_tb(error.__traceback__, -3))
        copy.add_note(f"This was {where}:\n{frames.rstrip()}")
    return copy

"""Models and helpers for the tests of parallel runs, in a module that workers can import."""

import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

from tests.support.models import Function, problem, sellar

ROOT = Path(__file__).parents[2]
MPIEXEC = Path(sys.executable).with_name("mpiexec")


def require(available, what):
    """Skip without `what`, except in CI, which must have it."""
    if not available:
        (pytest.fail if os.environ.get("UQ_TEST_ALL") else pytest.skip)(f"{what} is not installed")


def environment():
    """That of a new process that imports from `tests`, whatever folder it starts in."""
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


def launch(module, ranks):
    """Start a module of this folder under mpiexec."""
    require(MPIEXEC.exists() and find_spec("mpi4py"), "MPI")
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", f"{__package__}.{module}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(command, env=environment(), text=True, start_new_session=True, **pipes)


def output_of(process, patience=400):
    try:
        return process.communicate(timeout=patience)[0]
    except subprocess.TimeoutExpired:
        process.terminate()
        pytest.fail(f"It hangs:\n{process.communicate()[0]}")


def wait_for(condition, patience=120):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def fragile(x):
    """Fails above 0.8, and is slow enough below 0.2 for later runs to overtake it."""
    time.sleep(0.02 * (x[0] < 0.2))
    if x > 0.8:
        raise RuntimeError(f"{x[0]} is too large")
    return np.exp(x)


def fragile_problem():
    return problem(Function(fragile))


def counted_sellar(log):
    with open(log, "a") as file:
        print(os.getpid(), file=file)
    return sellar(setup=False)


def optimization():
    """The least y is x, at d = x."""
    prob = problem("y = (d - x)**2 + x", setup=False)
    prob.model.add_design_var("d", lower=-5, upper=5)
    prob.model.add_objective("y")
    return prob


class Doubler(om.ExternalCodeComp):
    """y = 2 x by a shell script, slow enough for two runs in one folder to mix their files."""

    def setup(self):
        self.add_input("x")
        self.add_output("y")
        self.options.update({"command": ["sh", "tools/code.sh"], "poll_delay": 0.005})
        self.options["external_output_files"] = ["scratch/out.txt"]

    def compute(self, inputs, outputs):
        Path("in.txt").write_text(repr(float(inputs["x"][0])))
        super().compute(inputs, outputs)
        outputs["y"] = 2 * float(Path("scratch/out.txt").read_text())


def write_external_code(script="sleep 0.02; cp in.txt scratch/out.txt; sleep 0.01"):
    for folder in ("tools", "scratch"):
        Path(folder).mkdir(exist_ok=True)
    Path("tools/code.sh").write_text(script)


def doubler():
    return problem(Doubler())

"""Time what each way of sharing out runs adds to a run, on a model that costs almost nothing."""

import subprocess
import sys
import time
from pathlib import Path

import openmdao.api as om
from openmdao.utils.mpi import MPI

import openmdao_uq as uq


def build():
    prob = om.Problem(comm=MPI and MPI.COMM_SELF, reports=False)
    prob.model.add_subsystem("c", om.ExecComp("y = x**2"), promotes=["*"])
    return prob


def milliseconds_a_run(**options):
    """From two sizes of study, so that starting up cancels."""

    def seconds(samples):
        driver = uq.MonteCarloDriver(
            {"x": uq.Uniform(0, 1)}, ["y"], samples=samples, progress=False, **options
        )
        start = time.perf_counter()
        uq.analyze(prob, driver)
        return time.perf_counter() - start

    prob = build().setup()
    few, many = (min(seconds(samples) for _ in range(2)) for samples in (32, 32 + 512))
    return 1e3 * (many - few) / 512


def main():
    from distributed import Client

    times = {"serial": milliseconds_a_run(), "2 workers": milliseconds_a_run(workers=2)}
    mpiexec = Path(sys.executable).with_name("mpiexec")
    command = [mpiexec if mpiexec.exists() else "mpiexec", "-n", "2", sys.executable]
    command += ["-m", __spec__.name]
    times["2 MPI ranks"] = float(subprocess.check_output(command))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback) as client:
        times["2 Dask workers"] = milliseconds_a_run(executor=client, factory=build)
    print("                ms a run  ratio to serial")
    for name, taken in times.items():
        print(f"{name:15} {taken:8.2f} {taken / times['serial']:16.1f}")


if __name__ == "__main__":
    if MPI is None:
        main()
    elif (taken := milliseconds_a_run(run_parallel=True)) and MPI.COMM_WORLD.rank == 0:
        print(taken)

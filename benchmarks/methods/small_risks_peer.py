"""OpenTURNS's active learning, as `benchmarks.methods.small_risks` runs it.

It gets the limit in normal coordinates, a Latin hypercube to start from, a Matérn 5/2 process with
a constant trend, and subset sampling of that process. It stops once the U function is above 2,
because its default rule stops after the first design. It cannot use gradients.
"""

import multiprocessing
import time
from typing import NamedTuple

import numpy as np

from benchmarks.methods.small_risks_problems import PUBLISHED, from_normal

MOST_RUNS, SUBSET_SIZE = 500, 10_000
STARTS = ("box", "normal")
"""The first design fills a box of five stds each way, or follows the inputs' distribution. From the
second, the peer often stops at once and gives a risk of 0."""


class PeerTrial(NamedTuple):
    runs: int
    error: float
    seconds: float
    converged: bool


def learn(name, seed, start):
    import openturns as ot
    from openturns import experimental

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    ot.RandomGenerator.SetSeed(seed)
    case, calls, began = PUBLISHED[name], [], time.perf_counter()
    d, points = len(case.inputs), from_normal(case)

    def values(u):
        calls.append(len(u))
        return case.f(points(np.array(u)))[:, None]

    model = ot.PythonFunction(d, 1, func_sample=values)
    spread = ot.JointDistribution([ot.Uniform(-5, 5)] * d) if start == "box" else ot.Normal(d)
    design = ot.LHSExperiment(spread, max(10, 2 * d)).generate()
    kernel, trend = ot.MaternModel([1.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
    fitter = ot.GaussianProcessFitter(design, model(design), kernel, trend)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(d)))
    sampling = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), case.upper))
    criterion = experimental.ActiveLearningUFunction(case.upper, 2.0)
    learner = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampling, criterion)
    learner.setBlockSize(SUBSET_SIZE)
    learner.setMaximumOuterSampling(1)
    learner.setConvergenceCriterion(learner.ACTIVE_LEARNING)
    learner.setMaximumIterations(MOST_RUNS - len(design))
    learner.setSimulationAlgorithmSeed(seed)
    learner.run()
    error = learner.getResult().getProbabilityEstimate() / case.risk - 1
    return PeerTrial(sum(calls), error, time.perf_counter() - began, learner.getHasConverged())


def load():
    """Import OpenTURNS, so that this does not count against the time limit."""
    import openturns.experimental  # noqa: F401


def peer_trial(name, seed, start, seconds):
    """A `PeerTrial` from a process of its own, or a few words on why there is none."""
    with multiprocessing.get_context("spawn").Pool(1) as child:
        child.apply(load)
        try:
            trial = child.apply_async(learn, (name, seed, start)).get(seconds)
        except multiprocessing.TimeoutError:
            return "out of time"
        except Exception as error:  # it raises several kinds when a fit or a subset fails
            return f"raised {type(error).__name__}"
    return trial if trial.converged else "out of runs"

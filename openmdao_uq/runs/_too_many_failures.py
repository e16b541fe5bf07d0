"""The error that stops a study whose model fails too often."""

from __future__ import annotations

from ..results._result import Result


class TooManyFailures(RuntimeError):
    """More runs failed than ``max_failures`` allows.

    Attributes
    ----------
    result : Result
        The runs that finished, as ``x`` and ``y``, and the ``failures`` among them.

    Examples
    --------
    >>> driver = uq.MonteCarloDriver({"x": uq.Normal(0.5, 1)}, "y", seed=0)
    >>> try:
    ...     uq.analyze(lambda x: x if x > 0 else np.nan, driver)
    ... except uq.TooManyFailures as error:
    ...     print(error.result.failed_runs)
    26
    """

    result: Result

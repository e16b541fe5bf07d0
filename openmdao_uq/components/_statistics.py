"""The statistics of an unmodified model, as a component that any optimizer can use."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from openmdao.core.driver import Driver
from openmdao.core.explicitcomponent import ExplicitComponent
from openmdao.core.problem import Problem

from ..core._messages import collect_warnings, listing, suggest
from ..core._model import Ledger
from ..drivers._base import StudyDriver, analyze
from ..drivers._docstrings import inherit_options
from ..inputs._designs import generator
from ..inputs._inputs import Inputs, warnings_of
from ..methods.statistics._choice import ESTIMATORS
from ..methods.statistics._statistic import Statistic
from ..methods.statistics._verification import samples_for
from ..results._verification import Verification
from ..runs import _openmdao
from ..runs._exclusive import exclusive
from ..runs._names import variable_name
from ..runs._settings import OPTIONS, declare_options, positive
from ..runs._tables import constants_applied
from ._statistics_inner import Inner
from ._statistics_runs import Optimization, Verify


class StatisticsComp(ExplicitComponent):
    """Statistics of a problem's outputs as functions of its design, with exact derivatives.

    The problem is run at points that stay fixed, so each statistic is a smooth, deterministic
    function of the design. Declare outputs with `add_statistic`, and check the final design with
    `verify`. In variable names, dots become colons and ``h[3]`` becomes ``h:3``.

    Parameters
    ----------
    problem : openmdao.api.Problem
        The model, set up or not. It keeps its values, and its driver is run only with `optimize`.
    inputs : dict or Inputs
        A distribution for each uncertain variable; an `Offset` or a `Factor` for one that is
        also a design variable.
    design_vars : list of str, or dict of name to units
        The problem's variables that become this component's inputs.
    adjustable : list of str, optional
        Uncertain inputs whose mean and std become inputs too, as ``name:mean`` and ``name:std``.
    method : {"auto", "polynomial", "sdes", "taylor", "sampling"}
        How the statistics at each design are estimated: from a "polynomial" fit, from samples with
        the linearized model as control variate ("sdes"), from that model alone ("taylor"), or from
        samples alone ("sampling"). "auto" chooses by the number of inputs and `samples`.
    samples : int, optional
        Runs for each design. By default, as few as suit the method and the number of inputs.
    step : float
        The step of finite differences, which are used if the problem has no total derivatives;
        0.0001 by default. It is a fraction of each design variable's size, which is 1 if that
        starts at 0.
    form : {"central", "forward"}
        The form of those differences. "forward" halves their cost.
    optimize : bool or openmdao Driver
        Optimize the problem in every run, with its own driver or with this one; False by default.
        `design_vars` are then the variables that are chosen beforehand, and must not be the
        problem's own. `step` is then at least 0.01.
    max_failures : float
        The fraction of the runs of `verify` that may fail; 0.1 by default. In an optimization, any
        failed run raises an `AnalysisError`.
    **options
        Those that all drivers share, such as ``seed``, ``workers`` and ``store``.

    Attributes
    ----------
    method : str or None
        The one in use, once the component has run.
    runs, gradient_runs, check_runs : int
        Totals since ``setup``, counted as in a result. They leave out `verify`.
    warnings : list of str
        Every `UQWarning` since ``setup``, also where a library has switched warnings off.

    Examples
    --------
    >>> inner, outer = om.Problem(reports=False), om.Problem(reports=False)
    >>> _ = inner.model.add_subsystem("c", om.ExecComp("stress = load / area"), promotes=["*"])
    >>> inputs = {"load": uq.Normal(100, 10)}
    >>> stats = uq.StatisticsComp(problem=inner, inputs=inputs, design_vars=["area"], seed=0)
    >>> stats.add_statistic("stress", "reliability_index", upper=130)
    >>> _ = outer.model.add_subsystem("uq", stats, promotes=["*"])
    >>> outer.setup().run_model()
    >>> outer["stress:reliability_index"].round(1).item()
    3.0
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._statistics: dict[str, Statistic] = {}
        self._output_units: dict[str, str | None] = {}
        self._optimization: Optimization | None = None
        self._ledgers: list[Ledger] = []
        self.warnings: list[str] = []
        self._drawn_seed: int | None = None
        self._inner: Inner
        for name, value in options.items():
            if name not in self.options:
                raise TypeError(
                    f"StatisticsComp has no option {name!r}. {suggest(name, self.options)}"
                )
            self.options[name] = value

    method = property(lambda self: self._optimization and self._optimization.method)
    runs = property(lambda self: sum(ledger.runs for ledger in self._ledgers))
    gradient_runs = property(lambda self: sum(ledger.gradient_runs for ledger in self._ledgers))
    check_runs = property(lambda self: sum(ledger.check_runs for ledger in self._ledgers))

    def initialize(self) -> None:
        declare, names = self.options.declare, (str, list, tuple)
        declare("problem", types=Problem, recordable=False, desc="The model.")
        declare("inputs", types=Mapping, recordable=False, desc="Its uncertain inputs.")
        declare("design_vars", (), types=(*names, dict), desc="Its variables to expose as inputs.")
        declare("adjustable", (), types=names, desc="Inputs whose mean and std to expose.")
        declare("method", "auto", values=("auto", *ESTIMATORS), desc="How to estimate.")
        count = {"types": numbers.Integral, "lower": 1, "allow_none": True}
        declare("samples", None, desc="Runs for each design.", **count)
        declare("step", 1e-4, types=numbers.Real, check_valid=positive, desc="Of differences.")
        declare("form", "central", values=("central", "forward"), desc="Of differences.")
        declare("optimize", False, types=(bool, Driver), recordable=False, desc="In every run.")
        declare_options(self.options)

    def add_statistic(
        self,
        output: str,
        statistic: str,
        *,
        name: str | None = None,
        units: str | None = None,
        k: float | None = None,
        level: float | None = None,
        tail: str | None = None,
        upper: ArrayLike | None = None,
        lower: ArrayLike | None = None,
    ) -> None:
        """Add an output: a statistic of each entry of one of the problem's outputs.

        Parameters
        ----------
        output : str
            Its name in the problem. It may pick entries, as in ``"stress[0:3]"``.
        statistic : {"mean", "std", "mean_plus_std", "quantile", "cvar", "risk", \
"reliability_index"}
            "cvar" is the mean beyond a quantile. "reliability_index" is ``-norm.ppf(risk)``; it
            stays finite and sloped far from the limit, so constrain it rather than the risk.
        name : str, optional
            Of the new output; by default ``output:statistic``.
        units : str, optional
            Of the output and its limits; by default, those in the problem.
        k : float, optional
            For "mean_plus_std", how many stds to add; 1 by default.
        level : float
            For "quantile" and "cvar", the probability of being below the quantile.
        tail : {"upper", "lower"}, optional
            For "cvar". With "lower", a level of 0.95 and one of 0.05 both mean the lowest 5%.
        upper, lower : array_like
            For "risk" and "reliability_index", the limits that the output should stay within.
        """
        if not isinstance(output, str):
            raise TypeError(f"add_statistic takes the name of one output, but got {output!r}.")
        given = {"k": k, "level": level, "tail": tail, "upper": upper, "lower": lower}
        request = Statistic(output, statistic, {a: v for a, v in given.items() if v is not None})
        name = name or f"{variable_name(output)}:{statistic}"
        if name in self._statistics:
            raise ValueError(f"There is already a statistic {name!r}. Give this one another name=.")
        if self._output_units.setdefault(output, units) != units:
            raise ValueError(
                f"{request} has units={units!r}, and an earlier statistic of it has "
                f"units={self._output_units[output]!r}. Give them all the same."
            )
        self._statistics[name] = request

    def setup(self) -> None:
        if not self._statistics:
            raise ValueError(
                f"{self.pathname!r} has no outputs. Call add_statistic('y', 'mean') before setup."
            )
        self._end_optimization()
        self._ledgers, self.warnings = [], warnings_of(Inputs(self.options["inputs"]))
        with self._at_work():
            self._inner = inner = self._find_inner()
        if clashes := inner.ports.keys() & self._statistics:
            raise ValueError(f"{listing(clashes)} is an input here. Give the statistic a name=.")
        for name, (units, place) in inner.ports.items():
            self.add_input(name, np.atleast_1d(inner.found[place]), units=units)
        layout, first = inner.bind(self._output_units, inner.found).outputs, 0
        self._rows: dict[str, slice] = {}
        for name, statistic in self._statistics.items():
            own = layout.columns(statistic.output)
            statistic.limits(own.shape)  # to refuse bad ones now
            units = statistic.units(layout.units[own.flat[0]])
            self.add_output(name, shape=own.shape or 1, units=units)
            self._rows[name], first = slice(first, first + own.size), first + own.size
        if inner.ports:
            self.declare_partials("*", "*")

    def compute(self, inputs: Any, outputs: Any) -> None:
        p = self._parameters(inputs)
        with self._at_work():
            optimization = self._prepared(p.real)
            values = optimization.values(p.real)
            if p.imag.any():  # a complex step cannot enter the inner problem, so it is passed on
                values = values + 1j * optimization.jacobian(p.real) @ p.imag
        for name, rows in self._rows.items():
            outputs[name] = values[rows].reshape(outputs[name].shape)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        p = self._parameters(inputs).real
        with self._at_work():
            jacobian = self._prepared(p).jacobian(p)
        for name, rows in self._rows.items():
            for port, (_, place) in self._inner.ports.items():
                partials[name, port] = jacobian[rows, place.ravel()]

    def verify(self, samples: int | None = None, **options: Any) -> Verification:
        """Estimate every statistic anew at the current design, with intervals.

        It runs the real model at new points, and warns of each statistic that they contradict.

        Parameters
        ----------
        samples : int, optional
            By default, enough to see the rarest tail asked for: from 128 to 2,048.
        **options
            Those of `SDESDriver`. The component's own apply, except seed, store and keep.

        Returns
        -------
        Verification
            ``result[name]`` is the `Estimate` of a statistic, and ``result[output]`` has all of
            an output's. ``result.claimed`` and ``result.contradicted`` compare with the component.
        """
        if not self._ledgers:
            raise ValueError("There is no design to verify yet. Call run_driver or run_model.")
        p = self._parameters({name: self.get_val(name) for name in self._inner.ports})
        with self._at_work():
            optimization = self._prepared(p)
            values = optimization.values(p)
        claims = {name: (self._statistics[name], values[rows]) for name, rows in self._rows.items()}
        if samples is None and options.get("tolerance") is None:
            samples = samples_for(s.rarity(claimed) for s, claimed in claims.values())

        inherited = {name: self.options[name] for name in OPTIONS if name not in ("store", "keep")}
        inherited["seed"] = int(generator(optimization.seed, 1).integers(2**32))
        if self._inner.space.discrete.any() or optimization.lacks_totals:
            inherited["gradients"] = False
        inherited |= {"samples": samples, "optimize": self.options["optimize"]}
        optimization.evaluator.close()
        try:
            with exclusive(self._inner.problem), self._inner.set_to(p) as inputs:
                driver = Verify(inputs, self._output_units, claims, **inherited | options)
                result = analyze(self._inner.problem, driver)
        finally:
            with self._at_work():
                self._inner.note_state()
        self.warnings += [message for message in result.warnings if message not in self.warnings]
        return result

    def cleanup(self) -> None:
        """End any worker processes."""
        super().cleanup()
        if self._optimization is not None:
            self._optimization.evaluator.close()

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        problem = self.options["problem"]
        with exclusive(problem), collect_warnings(self.warnings):
            if _openmdao.is_set_up(problem):
                _openmdao.finish_setup(problem)
            else:
                problem.setup().final_setup()
            with constants_applied(problem, self.options["inputs"]):
                yield

    def _find_inner(self) -> Inner:
        problem, design, adjustable = (
            self.options[n] for n in ("problem", "design_vars", "adjustable")
        )
        design, adjustable = ([v] if isinstance(v, str) else v for v in (design, adjustable))
        design = design if isinstance(design, dict) else dict.fromkeys(design)
        optimizer = problem.driver if self.options["optimize"] is True else self.options["optimize"]
        return Inner(problem, Inputs(self.options["inputs"]), design, adjustable, optimizer or None)

    def _parameters(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        inner = self._inner
        p = np.empty(len(inner.found), np.result_type(float, *(inputs[n] for n in inner.ports)))
        for name, (_, place) in inner.ports.items():
            p[place.ravel()] = np.ravel(inputs[name])
        inner.refuse_negative_stds(p.real)
        return p

    def _prepared(self, p: np.ndarray) -> Optimization:
        """The optimization under way, or a new one if an option or the problem has changed."""
        current, options = self._optimization, self.options
        if current is not None and current.suits(options) and current.inner.is_current():
            return current
        self._end_optimization()
        inner = self._find_inner()
        if list(inner.ports) != list(self._inner.ports) or inner.found.size != p.size:
            raise ValueError("The design variables have changed. Call setup on the outer problem.")
        self._inner = inner
        seed = self._drawn_seed if options["seed"] is None else options["seed"]
        statistics = [self._statistics[name] for name in self._rows]
        self._optimization = new = Optimization(
            self._inner, self._output_units, statistics, options, p, seed
        )
        self._drawn_seed = new.seed
        self._ledgers.append(new.evaluator.ledger)
        return new

    def _end_optimization(self) -> None:
        if self._optimization is not None:
            self._optimization.evaluator.close()
        self._optimization = None


inherit_options(StatisticsComp, [StudyDriver], left_out=["optimize"])

"""The input files of UQPCE and of SALib. Both give a lognormal by the moments of its logarithm."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from ...core._messages import listing, suggest, warn
from .._base import Distribution
from .._distributions import Interval, LogNormal, Normal, Triangular, Uniform
from ._families import FAMILIES, family_named
from ._units import UnitSystem

Found = dict[str, tuple[Distribution, dict[str, str]]]
"""By name, each input and its notes."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SALIB_ROW = re.compile(
    rf"\s*[^\s\d,;|].*?([\s,;|])[\s\"]*{_NUMBER}[\s\",;|]+{_NUMBER}([\s\",;|]|$)"
)


def read_foreign(text: str, suffix: str, system: UnitSystem) -> Found | None:
    """The inputs in a file that has no header of ours, if it is of another tool."""
    lines = [line[:500] for line in text.splitlines() if line.strip('\t ,;|"')[:1] not in ("", "#")]
    if any(re.match(r"\s*\w+_uncertain\b", line) for line in lines):
        raise ValueError(
            "it looks like a Dakota input file, which is not read. Write a CSV table with a row "
            "for each input, under a header such as name, distribution, mean, std."
        )
    if suffix in (".yaml", ".yml") or any(re.match(r"\s+distribution\s*:", line) for line in lines):
        return _uqpce(text)
    row = _SALIB_ROW.match(lines[0]) if lines else None
    return _salib(text, row[1], system) if row else None


def _of_logarithm(mean: float, std: float) -> LogNormal:
    if not (std > 0 and abs(mean) + std**2 < 300):
        raise ValueError("give the mean and a positive std of the logarithm, not of the quantity")
    own = np.exp(mean + std**2 / 2)
    return LogNormal(own, own * np.sqrt(np.expm1(std**2)))


def _ours(family: str, form: int = 0) -> Callable[..., Any]:
    return FAMILIES[family].forms[form].make


_SALIB: dict[str, Callable[[float, float], Any]] = {
    "unif": Uniform,
    "logunif": _ours("log-uniform"),
    "norm": Normal,
    "lognorm": _of_logarithm,
    "triang": lambda end, peak: Triangular(0, peak * end, end),
    "weibull": _ours("Weibull"),
}


def _salib(text: str, delimiter: str, system: UnitSystem) -> Found:
    """Each row has a name and two numbers, and then perhaps a group and a distribution."""
    found: Found = {}
    for number, line in enumerate(text.splitlines(), 1):
        cells = line.partition("#")[0].split(None if delimiter == " " else delimiter)
        if not any(cells := [cell.strip().strip('"') for cell in cells]):
            continue
        name, first, second, group, family, *more = [*cells, *[""] * (5 - len(cells))]
        try:
            if any(more) or not all(re.fullmatch(_NUMBER, cell) for cell in (first, second)):
                raise ValueError(
                    "it must have a name, two numbers, and at most a group and a family"
                )
            if not family and (group in _SALIB or (len(group) > 2 and family_named(group))):
                raise ValueError(f"{group!r} stands where the group does. Put NA before it")
            if group not in ("", "NA") and system.knows(group):
                warn(f"In a SALib parameter file {group!r} is a group, and is not read as units.")
            if (family := family or "unif") not in _SALIB:
                raise ValueError(f"{family!r} is not read. {suggest(family, _SALIB)}")
            made = Distribution(_SALIB[family](float(first), float(second)))
            _add(found, name, made, {} if group in ("", "NA") else {"group": group})
        except ValueError as error:
            raise ValueError(
                f"with no header it is read as a SALib parameter file, and row {number} ({name!r}) "
                f"is wrong: {str(error).rstrip('.')}."
            ) from None
    return found


def _integers(low: float, high: float) -> Any:
    if low % 1 or high % 1 or not low < high:
        raise ValueError("interval_low and interval_high must be whole numbers, in that order")
    return stats.randint(int(low), int(high) + 1)


_ENDS, _SHIFT = {"interval_low": None, "interval_high": None}, {"interval_low": 0.0}
_UQPCE: dict[str, tuple[Callable[..., Any], Mapping[str, float | None]]] = {
    "normal": (Normal, {"mean": None, "stdev": None}),
    "uniform": (Uniform, _ENDS),
    "epistemic": (Interval, _ENDS),
    "beta": (_ours("beta"), {"alpha": None, "beta": None, **_SHIFT, "interval_high": 1.0}),
    "exponential": (_ours("exponential", 1), {"lambda": None, **_SHIFT}),
    "gamma": (_ours("gamma"), {"alpha": None, "theta": None, **_SHIFT}),
    "lognormal": (
        lambda mean, std, shift: (
            stats.lognorm(std, shift, np.exp(mean)) if shift else _of_logarithm(mean, std)
        ),
        {"mean": None, "stdev": None, **_SHIFT},
    ),
    "poisson": (stats.poisson, {"lambda": None, **_SHIFT}),
    "discrete_uniform": (_integers, _ENDS),
    "negative_binomial": (stats.nbinom, {"r": None, "p": None, **_SHIFT}),
    "hypergeometric": (
        lambda bad, good, drawn, shift: stats.hypergeom(bad + good, good, drawn, shift),
        {"M": None, "n": None, "N": None, **_SHIFT},
    ),
}
"""By distribution: what makes it, and the keys of its arguments with any defaults."""


def _uqpce(text: str) -> Found:
    import yaml

    try:
        # This loader runs nothing. As nodes, blocks may repeat a title.
        document = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())}.") from None
    if not isinstance(document, yaml.MappingNode):
        raise ValueError(
            "it is YAML, but not UQPCE's input.yaml, which has a block for each variable."
        )
    found: Found = {}
    for title, block in document.value:
        if str(title.value).lower() == "settings":
            continue
        pairs = block.value if isinstance(block, yaml.MappingNode) else ()
        keys = {
            _key(str(k.value)): v.value if isinstance(v, yaml.ScalarNode) else "" for k, v in pairs
        }
        twice = len(keys) < len(pairs)
        keys["name"] = keys.get("name") or f"x{len(found)}"
        try:
            if twice:
                raise ValueError("it has a key twice. Keep one")
            _add(found, keys["name"], _variable(keys), {})
        except ValueError as error:
            place = f"block {title.value!r} ({keys['name']!r})"
            raise ValueError(f"{place}: {str(error).rstrip('.')}.") from None
    return found


def _key(written: str) -> str:
    """Case matters only in a single letter, as n and N differ."""
    key = written.lower() if len(written) > 1 else written
    return {"mu": "mean", "interval_shift": "interval_low"}.get(key, key)


def _variable(keys: dict[str, str]) -> Distribution:
    family, kind = keys.get("distribution", "").lower(), keys.get("type", "aleatory").lower()
    if family in ("continuous", "discrete") or "pdf" in keys:
        raise ValueError(
            "its density is given as text, which is never evaluated. Declare this input in Python, "
            "as a distribution from scipy.stats or a uq.Choice"
        )
    if family not in _UQPCE:
        raise ValueError(f"the distribution {family!r} is not read. {suggest(family, _UQPCE)}")
    if kind not in ("aleatory", "epistemic"):
        raise ValueError(f"its type must be aleatory or epistemic, not {kind!r}")
    if kind == "epistemic" and family not in ("uniform", "epistemic"):
        raise ValueError(
            f"an epistemic variable is read as an interval, and this one is {family}. Make it "
            "uniform, or aleatory"
        )
    make, arguments = _UQPCE["epistemic" if kind == "epistemic" else family]
    if missing := [
        key for key, default in arguments.items() if default is None and key not in keys
    ]:
        raise ValueError(f"a {family} variable needs {listing(missing)}")
    read = {"name", "distribution", "type", "order", *arguments}
    if unused := [key for key in keys if key not in read and keys[key].lstrip("+-") != "oo"]:
        warn(f"The key {listing(unused)} of {keys['name']!r} is ignored.")
    made = make(
        *(_number(k, keys[k]) if k in keys else default for k, default in arguments.items())
    )
    return made if isinstance(made, Distribution) else Distribution(made)


def _number(key: str, text: str) -> float:
    """A number, pi or oo, or a product or quotient of those."""
    value, parts = 1.0, re.split(r"([*/])", text.replace(" ", ""))
    for operator, part in zip(["*", *parts[1::2]], parts[::2], strict=True):
        named = {"pi": np.pi, "oo": np.inf}.get(part.lstrip("+-"))
        if named is None and not (re.fullmatch(_NUMBER, part) and (operator == "*" or float(part))):
            raise ValueError(f"{key} is {text!r}, which is not a number")
        factor = float(part) if named is None else named * (-1 if part[0] == "-" else 1)
        value = value * factor if operator == "*" else value / factor
    return value


def _add(found: Found, name: str, distribution: Distribution, notes: dict[str, str]) -> None:
    if name in found:
        raise ValueError("that name comes twice. Keep one")
    found[name] = distribution, notes

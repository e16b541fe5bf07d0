"""Units as engineers write them, in OpenMDAO's spelling."""

from __future__ import annotations

import itertools
import math
import re
from functools import lru_cache

from openmdao.utils.units import unit_conversion

from ..core._messages import listing
from ..inputs.tables._units import tidy_units

_SPELLINGS = {
    ("lbm", "lbf"): "lb lbs pound pounds LB LBS",
    ("ton", "t"): "tons",
    ("t",): "tonne tonnes",
    ("kg",): "kgs Kg KG kilogram kilograms",
    ("klbf",): "kip kips",
    ("klbm", "klbf"): "klb klbs",
    ("N",): "newton newtons",
    ("kN",): "KN",
    ("m",): "meter meters metre metres",
    ("km",): "Km KM",
    ("inch",): "in inches",
    ("ft",): "foot feet FT",
    ("nmi",): "Nm Nmi NMI",
    ("mi", "nmi"): "mile miles",
    ("s",): "sec secs second seconds",
    ("min",): "mins minute minutes",
    ("h",): "hr hrs hour hours",
    ("knot",): "kt kts knots KT KTS KTAS",
    ("mi/h",): "mph MPH",
    ("km/h",): "kph kmh",
    ("ft/s",): "fps",
    ("ft/min",): "fpm",
    ("deg",): "degs degree degrees",
    ("rad",): "radian radians",
    ("rpm",): "RPM",
    ("degC",): "C celsius Celsius",
    ("degF",): "F fahrenheit Fahrenheit",
    ("degR",): "R rankine Rankine",
    ("K",): "kelvin Kelvin",
    ("psi",): "psia PSI",
    ("kpsi",): "ksi KSI",
    ("Mpsi",): "Msi msi",
    ("kPa",): "KPa kpa",
    ("MPa",): "Mpa MPA",
    ("GPa",): "Gpa",
    ("kW",): "KW kw",
    ("hp",): "HP shp",
    ("N*m",): "Nm",
    ("kN*m",): "kNm",
    ("W*h",): "Wh",
    ("kW*h",): "kWh KWh kwh",
    ("MW*h",): "MWh",
    ("A*h",): "Ah",
    ("ft**2",): "sqft",
    ("mA*h",): "mAh",
    ("lbm/h",): "pph",
    ("9.80665*N",): "kgf",
    ("kg*K",): "kgK",
    ("N*s",): "Ns",
    ("slug",): "slugs",
    ("Btu",): "BTU",
    ("L",): "l liter liters litre litres",
    ("galUS", "galUK"): "gal gallon gallons",
    ("mm",): "MM",
    ("percent",): "% pct",
    ("unitless",): "dimensionless nondimensional nd ratio",
}
_MEANINGS: dict[str, tuple[str, ...]] = {}
for _meant, _words in _SPELLINGS.items():
    for _word in _words.split():
        _MEANINGS[_word] = _MEANINGS.get(_word, ()) + _meant

_NAME = re.compile(r"[A-Za-z_]+|%")
_MOST_NAMES = 6
_PURE_NUMBERS = {"unitless": 1.0, "percent": 0.01}


def spelled(units: str, like: str | None) -> str:
    """The one reading of `units` that converts to `like`. Errors give the cause and the fix.

    A reading of OpenMDAO's own comes first, so "nm" stays nanometres for a length.
    """
    if conversion(units, like) is not None:
        return units
    fitting: dict[str, str] = {}
    for reading in _readings(units):
        if (found := conversion(reading, like)) is not None:
            fitting.setdefault("{:.9g} {:.9g}".format(*found), reading)
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    if like is None:
        raise ValueError(f"has no units in the model. Remove units={units!r}.")
    if fitting:
        raise ValueError(f"has units={units!r}, which may be {listing(fitting.values())}. Choose.")
    raise ValueError(
        f"is in {like!r} in the model, and units={units!r} does not convert to that. Use OpenMDAO "
        f"units of the same kind, such as {listing(usual_units(like), 8)}."
    )


def spelled_alone(name: str, units: str) -> str:
    """Units in OpenMDAO's spelling, for a variable that has none of its own to choose by."""
    for reading in (units, *_readings(units)):
        if conversion(reading, reading):
            return reading
    raise ValueError(f"{name!r} has units={units!r}, which OpenMDAO does not know. Leave them out.")


@lru_cache(1024)
def conversion(old: str, new: str | None) -> tuple[float, float] | None:
    """The scale and shift between two of OpenMDAO's units, if they are of the same kind."""
    if new is None or (old in _PURE_NUMBERS and new in _PURE_NUMBERS):
        scale = _PURE_NUMBERS.get(old)
        return None if scale is None else (scale / _PURE_NUMBERS[new or "unitless"], 0.0)
    # OpenMDAO evaluates units as Python, where a tower of powers would never end.
    if not re.fullmatch(r"[\w\s.*/()+-]+", old) or re.search(
        r"\*\*[\s(+-]*[\d.]+\W*\*\*|\d{9}|\.\D", old
    ):
        return None
    try:
        factor, offset = unit_conversion(old, new)
    except Exception:  # a text that is not units raises whatever its evaluation does
        return None
    return (factor, factor * offset) if math.isfinite(factor) and factor else None


class OpenMDAOUnits:
    """The `UnitSystem` for tables, whose variables are not known when they are read."""

    def knows(self, units: str) -> bool:
        return bool(_NAME.search(units)) and any(conversion(r, r) for r in _readings(units))

    def conversion(self, old: str, new: str) -> tuple[float, float] | None:
        if own := conversion(old, new):
            return own
        found = [conversion(a, b) for a in _readings(old) for b in _readings(new)]
        distinct = {"{:.9g} {:.9g}".format(*each): each for each in found if each}
        return next(iter(distinct.values())) if len(distinct) == 1 else None


def _readings(units: str) -> list[str]:
    """All that a text could mean in OpenMDAO's spelling, valid or not."""
    text = (tidy_units(units) or "").replace("⁻¹", "-1").replace("⁻**", "-")
    text = re.sub(r"^(/|per )", "1/", "unitless" if text == "1" else text.removesuffix("."))
    text = re.sub(r"(?<=[A-Za-z]\d)(?=[A-Za-z])", " ", text)  # m2K
    text = re.sub(r"\s+per\s+", "/", re.sub(r"\bdeg(?:rees?)?\.? ?([CFR])\b", r"deg\1", text))
    text = re.sub(r"\bsq\.? (\w+)", r"\1**2", text)
    text = re.sub(r"(?<=[A-Za-z])(-?\d)\b", r"**\1", text)  # m3, s-1
    product = r"(?<=[\w)%])(?:\s*[-.×⋅]\s*|\s+)(?=[A-Za-z(])"
    # In "J/kg K" all that follows the stroke divides.
    first, stroke, rest = text.partition("/")
    forms = [text, f"{first}/({rest})"] if stroke and "/" not in rest else [text]
    readings = []
    for form in (re.sub(product, "*", form) for form in forms):
        names = _NAME.findall(form)
        if len(names) <= _MOST_NAMES:
            template = _NAME.sub("{}", form.replace("{", "").replace("}", ""))
            choices = [(name, *_MEANINGS.get(name, ())) for name in names]
            for chosen in itertools.product(*choices):
                whole = len(chosen) == 1 and template == "{}"
                parts = [n if whole or n.isalpha() else f"({n})" for n in chosen]
                readings.append(template.format(*parts))
    return readings


def usual_units(like: str) -> list[str]:
    """The model's own units, and other usual ones of the same kind."""
    usual = [units for meant in _SPELLINGS for units in meant if conversion(units, like)]
    return list(dict.fromkeys([like, *usual]))

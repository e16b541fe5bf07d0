"""The "uq" report of OpenMDAO's reports system. Every Problem imports this, so it stays light."""

from __future__ import annotations

from openmdao.core.driver import Driver
from openmdao.utils.reports_system import register_report

from ..core._messages import collect_warnings, warn

NAME = "uq"


def register() -> None:
    description = "Findings of an uncertainty study"
    register_report(NAME, write, description, "Driver", "run", "post", predicate=_has_result)


def _has_result(driver: Driver) -> bool:
    return getattr(driver, "uq_result", None) is not None


def write(driver: Driver) -> None:
    """Write the report. Nobody asked for it by name, so failing to must not cost the result."""
    try:
        driver.uq_result.write_report(driver.get_reports_dir() / "uq.html")
    except Exception as error:
        with collect_warnings(driver.uq_result.warnings):
            warn(f"The automatic report was not written ({type(error).__name__}: {error}).")

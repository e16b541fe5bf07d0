"""What the first release answered from its stored files, and where its drivers ran the model.

Risks, quantiles, zetas and sensitivities are worked out when they are asked for, so a change of
estimator moves them. They must stay within the two intervals. Points must stay exactly, or a store
would miss its own runs. `released_answers.json` is this module's output under that release.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import openmdao_uq as uq
from tests.support import contract

FOLDER = Path(__file__).parent
PINNED = FOLDER / "released_answers.json"
FILES = [
    FOLDER / "files" / "version_1" / f"{name}.uq"
    for name in json.loads(PINNED.read_text())["answers"]
]

pytestmark = pytest.mark.filterwarnings("ignore::openmdao_uq.UQWarning")


def answers(path):
    """The value and the interval of each answer that a stored result gives."""
    result = uq.load(shutil.copy(path, path.name))
    if isinstance(result, uq.HDMR):
        result = result.statistics()
    result = result.plans[1] if hasattr(result, "plans") else result
    views = {"": result["obj"]} | (
        {"before ": result.before["obj"]} if hasattr(result, "before") else {}
    )
    found = {}
    for prefix, view in views.items():
        questions = {"zeta": lambda view=view: view.zeta("x", 0.5)}
        if hasattr(view, "quantile"):
            limit = round(view.mean.value + view.std.value, 1)
            questions["risk"] = lambda view=view, limit=limit: view.risk(upper=limit)
            questions["low risk"] = lambda view=view, limit=limit: view.risk(lower=limit - 3)
            questions |= {
                f"quantile {p}": lambda view=view, p=p: view.quantile(p) for p in (0.1, 0.9)
            }
            for of, limits in {"mean": {}, "std": {}, "risk": {"upper": limit}}.items():
                questions[f"{of} by std"] = lambda view=view, of=of, limits=limits: (
                    view.sensitivities(of, **limits).std["z[0]"]
                )
        else:
            questions["risk by mean"] = lambda view=view: view.sensitivities().mean["x"]
        for name, ask in questions.items():
            try:
                estimate = ask()
            except (AttributeError, ValueError):  # this kind has no such answer
                continue
            found[prefix + name] = [estimate.value, estimate.low, estimate.high]
    return found


def points(name):
    # The first release had no other method of reliability, and no option for it.
    options = {"method": "sampling"} if name == "ReliabilityDriver" else {}
    result = uq.analyze(contract.problem(), contract.DRIVERS[name](seed=3, **options))
    x = np.column_stack(list(result.x.values()))
    # Searches and plans choose their later points from the results, which may move a little.
    fixed = {"ReliabilityDriver": 1, "BudgetDriver": 16}.get(name, len(x))
    return {"runs": len(x), "fixed": x[:fixed].tolist(), "last": x[-1].tolist()}


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_answers_stay_within_their_intervals(path):
    found = answers(path)
    for name, (value, low, high) in json.loads(PINNED.read_text())["answers"][path.stem].items():
        new, new_low, new_high = found[name]
        slack = 1e-9 * abs(value)
        assert max(low, new_low) <= min(high, new_high) + slack, name
        assert abs(new - value) <= (high - low) / 2 + slack, name
        assert new_high - new_low <= 1.5 * (high - low) + 1e-3 * abs(value), name


@pytest.mark.slow
@pytest.mark.parametrize("name", json.loads(PINNED.read_text())["points"])
def test_a_seed_gives_the_same_points(name):
    found, pinned = points(name), json.loads(PINNED.read_text())["points"][name]
    assert found["runs"] == pinned["runs"]
    np.testing.assert_allclose(found["fixed"], pinned["fixed"], rtol=1e-13, atol=1e-15)
    np.testing.assert_allclose(found["last"], pinned["last"], rtol=1e-4)


if __name__ == "__main__":
    pins = {
        "answers": {path.stem: answers(path) for path in FILES},
        "points": {name: points(name) for name in contract.DRIVERS},
    }
    json.dump(pins, sys.stdout)

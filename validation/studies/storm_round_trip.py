"""Have Storm confirm our numbers from our exports, and read what it writes back.

Storm answers from our DRN file in rational arithmetic. Then it writes the chain again, and we solve
its file. It must also find the same matrix in our explicit files. Exits with 1 on any difference.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stormpy
import stormpy.io

import markovq as mq
from markovq.models.results import aligned

TOLERANCE = 1e-12


class Case(NamedTuple):
    example: str
    changes: dict[str, Any]
    measure: str = "overflow_probability"
    reward: str | None = None
    """The reward whose long-run mean is the measure. None for reaching the target."""


CASES = (
    Case("coupled-a", {}),
    Case("coupled-c", {"level": 12}),
    Case("jackson-3", {"level": 6}),
    Case("gg1", {"level": 10}),
    Case("ibp-7", {}, "loss_ratio", "loss"),
)


def storms_answer(model: Any, case: Case) -> float:
    formula = f'R{{"{case.reward}"}}=? [LRA]' if case.reward else 'P=? [!"avoid" U "target"]'
    result = stormpy.model_checking(model, stormpy.parse_properties(formula)[0])
    return float(result.get_value(model.initial_states[0]))


def through_storm(model: mq.Model, case: Case, folder: Path) -> tuple[float, float, bool]:
    """Storm's answer, ours from Storm's file, and whether it reads both formats as one matrix."""
    ours, theirs, explicit = (folder / name for name in ("ours.drn", "theirs.drn", "ours.tra"))
    mq.write_chain(model, ours)
    rational = stormpy.build_model_from_drn[stormpy.Rational](str(ours))
    stormpy.io.export_to_drn(rational, str(theirs))
    reach = {"reach": "target", "avoid": "avoid"}
    question = {"long_run": True, "reward": case.reward} if case.reward else reach
    (back,) = mq.solve(mq.load(theirs, **question)).values()
    mq.write_chain(model, explicit, format="storm")
    listed = stormpy.build_model_from_explicit(explicit, explicit.with_suffix(".lab"))
    same = np.allclose(values(listed), values(stormpy.build_model_from_drn(str(ours))), 1e-14, 0)
    return storms_answer(rational, case), float(back), same


def values(model: Any) -> list[tuple[int, float]]:
    return [(entry.column, entry.value) for entry in model.transition_matrix]


def main() -> int:
    table = [["Model", "Our value", "Storm's error", "Ours on Storm's file", "Explicit files"]]
    missed = False
    for case in CASES:
        model = mq.load(case.example, **case.changes)
        truth = float(mq.solve(model, measures=case.measure)[case.measure])
        with tempfile.TemporaryDirectory() as folder:
            *found, same = through_storm(model, case, Path(folder))
        errors = [abs(value / truth - 1) for value in found]
        missed |= not (same and all(error <= TOLERANCE for error in errors))
        shown = [f"{error:.0e}" for error in errors]
        table.append([case.example, f"{truth:.13g}", *shown, "same" if same else "different"])
    print(aligned(table))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

"""``python -m validation.papers``: write docs/papers/; exit 1 if an agreement is lost.

With ``--quick`` the samples are fewer, and the page goes to a folder that is thrown away.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from validation.papers import blind, coupled_inputs, ibp_mmbp, self_similar, shaper
from validation.papers.report import Report

_INTRODUCTION = """\
`python -m validation.papers` writes this page and its figures, in a few minutes. It fails if our
estimate and our exact value disagree, or if a published value or finding differs from ours without
an explanation here. CI runs it with `--quick`.

A published exact value agrees if it has our digits. A published estimate agrees if it lies within
three of its own standard errors of our exact value. Our estimates are given with one standard
error, and the marks in the figures with their 95 % intervals. The papers' figures are judged by
what their text says of them."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as scratch:
        report = Report(
            Path(scratch) if quick else Path(__file__).parents[2] / "docs/papers", quick
        )
        report.text("# The five papers, reproduced", _INTRODUCTION)
        for paper in (coupled_inputs, ibp_mmbp, blind, shaper, self_similar):
            paper.reproduce(report)
        report.save()
    print(*report.faults, f"{report.checked} comparisons, {len(report.faults)} lost", sep="\n")
    return int(bool(report.faults))


if __name__ == "__main__":
    sys.exit(main())

"""What a sample can show about its own trustworthiness, when no exact answer is at hand."""

from markovq.simulation.tally import Tally

FEW_EFFECTIVE_SAMPLES = 20


def effective_samples(tally: Tally) -> float:
    """(Σx)² / Σx²: how many equal samples would carry as much as these."""
    if not tally.hits:
        return 0.0
    total = tally.count * tally.means[0]
    return float(total**2 / (tally.moments[0, 0] + total * tally.means[0]))


def sample_warnings(tally: Tally) -> tuple[str, ...]:
    """Reasons to doubt the interval that `tally` gives."""
    effective = effective_samples(tally) if tally.bounds[0] >= 0 else tally.hits
    if effective >= FEW_EFFECTIVE_SAMPLES:
        return ()
    if tally.trials:
        return (f"only {tally.hits} of {tally.count:,} samples hit: the estimate is rough",)
    return (
        f"only {effective:.3g} effective samples of {tally.count:,} carry the estimate: "
        "its interval cannot be trusted",
    )

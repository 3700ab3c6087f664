"""Learning a Markov source, correlation included, from counts per slot."""

from markovq.traffic.fitting.choice import fit_recording, fit_source
from markovq.traffic.fitting.fit import Fit

__all__ = ["Fit", "fit_recording", "fit_source"]

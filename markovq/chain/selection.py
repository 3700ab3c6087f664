"""Sets of states as people type them: ``done``, ``3,4``, ``sunny,rainy`` or ``x>=5&y=0``."""

import operator
import re
import unicodedata

import numpy as np

from markovq.chain.chain import Chain
from markovq.support.arrays import Mask
from markovq.support.errors import MarkovqError, suggestion

_CONDITION = re.compile(r"\s*(\w+)\s*(==?|!=|<=?|>=?)\s*(-?\d{1,18}|true|false)\s*")
_TESTS = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def typed_states(chain: Chain, text: str) -> Mask:
    """The states of a list with commas. An entry is a label, a name, an index or conditions."""
    if not _is_known(chain, text):
        text = unicodedata.normalize("NFC", text)
    if _is_known(chain, text):
        return chain.select(text)
    chosen = np.zeros(chain.size, dtype=bool)
    for entry in text.split(","):
        chosen |= _entry(chain, entry.strip())
    return chosen


def _is_known(chain: Chain, name: str) -> bool:
    return name in chain.labels or name in (chain.names or ())


def _entry(chain: Chain, entry: str) -> Mask:
    if _is_known(chain, entry):
        return chain.select(entry)
    if re.fullmatch(r"-?\d{1,18}", entry):
        # Where some numbers are names, taking the others for indices would shift states silently.
        if chain.names and any(name.isdecimal() for name in chain.names):
            raise MarkovqError(f"no state is named {entry}: {suggestion('', chain.names)}")
        return chain.select(int(entry))
    conditions = [_CONDITION.fullmatch(part) for part in entry.split("&")]
    if all(conditions):
        masks = [_meeting(chain, *condition.groups()) for condition in filter(None, conditions)]
        return np.asarray(np.all(masks, axis=0))
    if not chain.labels and not chain.names:
        raise MarkovqError(f"this chain has no labels or names: use indices, 0 to {chain.size - 1}")
    return chain.select(entry)


def _meeting(chain: Chain, variable: str, test: str, value: str) -> Mask:
    variables = list(chain.variables or ())
    if chain.coordinates is None or variable not in variables:
        raise MarkovqError(f"no variable is {variable!r}: {suggestion(variable, variables)}")
    bound = int(value == "true") if value.isalpha() else int(value)
    return np.asarray(_TESTS[test](chain.coordinates[:, variables.index(variable)], bound))

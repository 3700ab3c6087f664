"""A finite Markov chain, in discrete or continuous time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from markovq.chain.matrices import exact_moves, probability_rows, rate_rows, rounded_entries
from markovq.support.arrays import Floats, Ints, Mask
from markovq.support.errors import MarkovqError, suggestion

States: TypeAlias = int | str | Iterable[int | str] | ArrayLike
"""An index, a label, a state's name, a list of these, or a mask with one truth value a state."""


class Fractions(NamedTuple):
    """A chain's `moves`, by row and column, and its `rewards`, before rounding to doubles."""

    moves: dict[tuple[int, int], Fraction]
    rewards: dict[str, list[Fraction]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Chain:
    """Build one with `from_probabilities` or `from_rates`, which check their input.

    The solvers read only `moves`. A self-loop is whatever completes its row, so a probability of
    1e-20 beside a diagonal that rounds to 1 keeps its meaning.
    """

    moves: sparse.csr_array
    """Probabilities or rates between different states: all positive, sorted, none repeated."""
    loops: Floats | None = None
    """The probability of staying, for each state. None in continuous time."""
    labels: Mapping[str, Mask] = field(default_factory=dict)
    rewards: Mapping[str, Floats] = field(default_factory=dict)
    """What a step, or a unit of time, in each state earns."""
    names: Sequence[str] | None = None
    coordinates: Ints | None = None
    """A row of integers for each state. They speed up the solver and change no answer."""
    variables: Sequence[str] | None = None
    """The names of the coordinates."""
    as_written: Callable[[], Fractions] | None = None
    """Fetches the numbers as they were given, where the doubles alone could not tell them."""

    @classmethod
    def from_probabilities(cls, matrix: Any, *, normalize: bool = False, **notes: Any) -> Self:
        """A discrete-time chain from a dense or sparse matrix whose rows sum to 1.

        `normalize` divides each row by its sum. Other keywords are those of `annotated`.
        """
        moves, loops = probability_rows(matrix, normalize=normalize)
        written = _kept_as_written(matrix, normalize=normalize)
        return cls(moves=moves, loops=loops, as_written=written).annotated(**notes)

    @classmethod
    def from_rates(cls, matrix: Any, **notes: Any) -> Self:
        """A continuous-time chain from a generator, or from rates with zeros on the diagonal.

        Other keywords are those of `annotated`.
        """
        moves = rate_rows(matrix)
        return cls(moves=moves, as_written=_kept_as_written(matrix)).annotated(**notes)

    def annotated(
        self,
        *,
        names: Sequence[str] | None = None,
        labels: Mapping[str, States] | None = None,
        rewards: Mapping[str, ArrayLike] | None = None,
        coordinates: ArrayLike | None = None,
        variables: Sequence[str] | None = None,
    ) -> Self:
        """The same chain with names for states, labels for sets of them, rewards or coordinates."""
        chain = self
        if names is not None:
            chain = replace(chain, names=self._checked_names(names))
        if coordinates is not None:
            points = self._checked_coordinates(coordinates, variables)
            named = None if variables is None else tuple(variables)
            chain = replace(chain, coordinates=points, variables=named)
        if self.as_written and (replaced := set(rewards or ()) & set(self.rewards)):
            chain = replace(chain, as_written=partial(_without_rewards, self.as_written, replaced))
        sets = {name: chain.select(states) for name, states in (labels or {}).items()}
        earnings = {name: chain.reward(values) for name, values in (rewards or {}).items()}
        return replace(chain, labels={**self.labels, **sets}, rewards={**self.rewards, **earnings})

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.moves.shape[0])

    @property
    def continuous(self) -> bool:
        return self.loops is None

    def matrix(self) -> sparse.csr_array:
        """The transition matrix, or in continuous time the generator."""
        diagonal = -self.moves.sum(axis=1) if self.loops is None else self.loops
        return sparse.csr_array(self.moves + sparse.diags_array(diagonal))

    def select(self, states: States) -> Mask:
        """The mask of `states`. A label wins over a state of the same name."""
        if isinstance(states, str):
            return self._named(states)
        chosen = np.zeros(self.size, dtype=bool)
        if np.iterable(states) and not isinstance(states, np.ndarray):
            entries: list[Any] = list(states)
            for name in (entry for entry in entries if isinstance(entry, str)):
                chosen |= self._named(name)
            states = [entry for entry in entries if not isinstance(entry, str)]
        given = np.atleast_1d(np.asarray(states))
        if given.dtype.kind == "U":
            return self.select(given.tolist())
        if given.dtype == bool:
            if given.shape != chosen.shape:
                raise MarkovqError(f"a mask needs {self.size} truth values, not {given.size}")
            return np.asarray(chosen | given)
        chosen[self._checked_indices(given)] = True
        return chosen

    def distribution(self, start: States) -> Floats:
        """Starting probabilities from one state (a label may name it), or from a float a state."""
        weights = np.asarray(start)
        if weights.dtype.kind == "f" and weights.ndim:
            if weights.shape != (self.size,) or not (weights >= 0).all():
                raise MarkovqError(f"start needs {self.size} probabilities, none negative or NaN")
            if abs(weights.sum() - 1) > 1e-6:
                raise MarkovqError(f"start sums to {weights.sum():.12g}: it must sum to 1")
            return np.asarray(weights / weights.sum(), dtype=np.float64)
        chosen = self.select(start)
        if chosen.sum() != 1:
            raise MarkovqError(
                f"start names {chosen.sum()} states: name one, or give each state's probability "
                "as a float"
            )
        return chosen.astype(np.float64)

    def reward(self, reward: str | ArrayLike) -> Floats:
        """What each state earns, from a reward's name, one number, or a number a state."""
        if isinstance(reward, str):
            if reward not in self.rewards:
                raise MarkovqError(f"no reward is {reward!r}: {suggestion(reward, self.rewards)}")
            return self.rewards[reward]
        try:
            values = np.broadcast_to(np.asarray(reward, dtype=np.float64), (self.size,)).copy()
        except (TypeError, ValueError):
            raise MarkovqError(f"a reward needs {self.size} numbers, one for each state") from None
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise MarkovqError(f"reward[{bad[0]}] = {values[bad[0]]} must be a finite number")
        return values

    def _named(self, name: str) -> Mask:
        if name in self.labels:
            return self.labels[name].copy()
        if self.names is not None and name in self.names:
            return self.select(self.names.index(name))
        known = [*self.labels, *(self.names or ())[:1000]]
        raise MarkovqError(f"no label or state is {name!r}: {suggestion(name, known)}")

    def _checked_indices(self, indices: Any) -> Ints:
        if indices.size and (indices.dtype.kind not in "iu" or indices.ndim > 1):
            raise MarkovqError(
                f"states are indices, labels or a mask, not {indices.tolist()!r:.60}"
            )
        if (bad := indices[(indices < 0) | (indices >= self.size)]).size:
            raise MarkovqError(f"there is no state {bad[0]}: the states are 0 to {self.size - 1}")
        return np.asarray(indices, dtype=np.int64)

    def _checked_names(self, names: Sequence[str]) -> tuple[str, ...]:
        texts = tuple(map(str, names))
        if len(texts) != self.size or len(set(texts)) != self.size:
            raise MarkovqError(f"names needs {self.size} different names, not {len(set(texts))}")
        return texts

    def _checked_coordinates(self, points: ArrayLike, variables: Sequence[str] | None) -> Ints:
        array = np.asarray(points)
        if array.dtype.kind not in "iu" or array.ndim not in (1, 2) or len(array) != self.size:
            raise MarkovqError(f"coordinates needs {self.size} rows of integers, one a state")
        array = array.reshape(self.size, -1)
        if variables is not None and len(variables) != array.shape[1]:
            raise MarkovqError(f"variables needs {array.shape[1]} names, one a coordinate")
        return np.asarray(array, dtype=np.int64)

    def __repr__(self) -> str:
        time = "continuous" if self.continuous else "discrete"
        labels = f", labels {', '.join(self.labels)}" if self.labels else ""
        return f"<Chain in {time} time: {self.size:,} states, {self.moves.nnz:,} moves{labels}>"


def _kept_as_written(matrix: Any, *, normalize: bool = False) -> Callable[[], Fractions] | None:
    entries = rounded_entries(matrix, normalize=normalize)
    return None if entries is None else partial(_from_entries, entries, normalize)


def _from_entries(entries: tuple[Any, Any, Any], normalize: bool) -> Fractions:
    return Fractions(exact_moves(*entries, normalize=normalize), {})


def _without_rewards(as_written: Callable[[], Fractions], names: set[str]) -> Fractions:
    moves, rewards = as_written()
    return Fractions(moves, {name: rewards[name] for name in rewards if name not in names})

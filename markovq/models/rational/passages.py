"""Overflow probabilities of networks and of users' event models, as fractions."""

import math
from fractions import Fraction

import numpy as np

from markovq.chain.events.system import EventSystem
from markovq.chain.passage import Passage
from markovq.exact.rational.chain import RationalChain
from markovq.exact.rational.field import Reader
from markovq.exact.rational.matrices import Moves
from markovq.exact.rational.reduction import budget_for
from markovq.models.event_model import EventModel
from markovq.models.network import Network


def network_values(model: Network) -> dict[str, Fraction]:
    dimension = model.walk().dimension
    budget_for(math.comb(model.level - 1 + dimension, dimension))
    passage, rates = model.passage(), model.moves()
    points, pattern = np.asarray(passage.chain.coordinates), passage.chain.moves.tocoo()
    changes = points[pattern.col] - points[pattern.row]
    moves: Moves = [{} for _ in points]
    for state, other, change in zip(pattern.row, pattern.col, changes.tolist(), strict=True):
        moves[state][int(other)] = rates[tuple(change)]
    return {model.passage_measure: _probability(passage, moves)}


def event_values(model: EventModel) -> dict[str, Fraction]:
    passage, system, read = model.passage(), EventSystem.of(model.events, model.start), Reader()
    budget_for(passage.chain.size)
    points = np.asarray(passage.chain.coordinates)
    # A start that also ends the cycle is listed twice, and moves lead to the first.
    number = {tuple(point): state for state, point in reversed(list(enumerate(points.tolist())))}
    live = np.flatnonzero(~(passage.target | passage.avoid))
    moves: Moves = [{} for _ in points]
    for index, event in enumerate(system.events):
        rows, reached, rates = system.moves_by(index, points[live])
        for state, point, rate in zip(live[rows].tolist(), reached.tolist(), rates, strict=True):
            if point != points[state].tolist():
                exact = read(rate if callable(event.rate) else event.rate, f"events[{index}].rate")
                other = number[tuple(point)]
                moves[state][other] = moves[state].get(other, 0) + exact
    return {model.passage_measure: _probability(passage, moves)}


def _probability(passage: Passage, moves: Moves) -> Fraction:
    chain = RationalChain.from_moves(moves, continuous=True)
    return Fraction(*chain.hitting_probability(passage.target, passage.avoid, states=passage.start))

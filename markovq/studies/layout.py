"""Where a diagram puts its states: the least cluttered of a few arrangements."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from markovq.chain.chain import Chain
from markovq.support.arrays import Floats, Ints

RADIUS = 0.21
"""Of a state, when the nearest two are 1 apart."""

_COST_OF_A_HIT = 4
_COST_OF_EXTENT = 0.25


def positions(chain: Chain) -> Floats:
    """A point for each state, the nearest two being 1 apart."""
    if chain.size == 1:
        return np.zeros((1, 2))
    edges = np.unique(np.sort(np.column_stack(chain.moves.nonzero()), axis=1), axis=0)
    spread = (_spread(points) for points in _arrangements(chain, edges))
    return min((p for p in spread if p is not None), key=lambda points: _clutter(points, edges))


def _arrangements(chain: Chain, edges: Ints) -> Iterator[Floats]:
    graph = nx.empty_graph(chain.size)
    graph.add_edges_from(edges.tolist())
    if chain.coordinates is not None and chain.coordinates.shape[1] == 2:
        yield chain.coordinates.astype(np.float64)
    yield _layers(graph, int(np.argmax(chain.labels.get("init", [True]))))
    # Parts that are not joined count as a little farther apart than any that are.
    distances = np.asarray(nx.floyd_warshall_numpy(graph))
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    lengths = {state: dict(enumerate(row)) for state, row in enumerate(distances)}
    for placed in (nx.kamada_kawai_layout(graph, dist=lengths), nx.circular_layout(graph)):
        yield _lying(np.array([placed[state] for state in graph]))


def _layers(graph: "nx.Graph", first: int) -> Floats:
    """Columns by distance from `first`, each in the order of the states that lead to it."""
    points, column = np.zeros((len(graph), 2)), 0
    for part in sorted(nx.connected_components(graph), key=lambda part: first not in part):
        for layer in nx.bfs_layers(graph, first if first in part else min(part)):
            points[layer, 0], points[layer, 1] = column, len(layer) / 2 - np.arange(len(layer))
            column += 1
    return points * [max(1, np.ptp(points[:, 1]) / column), 1]


def _lying(points: Floats) -> Floats:
    """Turned so that the long side is level, with state 0 on the left."""
    centred = points - points.mean(axis=0)
    turned: Floats = centred @ np.linalg.svd(centred)[2].T
    return -turned if turned[0, 0] > 0 else turned


def _spread(points: Floats) -> Floats | None:
    gaps = np.linalg.norm(points[:, None] - points, axis=2)[np.triu_indices(len(points), 1)]
    return points / gaps.min() if gaps.min() > 1e-6 * gaps.max() else None


def _clutter(points: Floats, edges: Ints) -> float:
    """Moves that cross, moves that run through a state, and the room that it all takes."""
    places = points[:, 0] + 1j * points[:, 1]
    tails, heads = places[edges[:, :1]], places[edges[:, 1:]]
    # Each state as each move sees it: the real part runs from its tail (0) to its head (1).
    seen = (places - tails) / (heads - tails)
    aside = seen.imag * abs(heads - tails)
    hits = (seen.real > 0.01) & (seen.real < 0.99) & (abs(aside) < 1.5 * RADIUS)
    straddles = aside[:, edges[:, 0]] * aside[:, edges[:, 1]] < -1e-9
    crossings = (straddles & straddles.T).sum() / 2
    extent = max(np.ptp(points[:, 0]), 1.5 * np.ptp(points[:, 1]))
    return float(crossings + _COST_OF_A_HIT * hits.sum() + _COST_OF_EXTENT * extent)

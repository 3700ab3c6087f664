"""An open Jackson network of single servers."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Self

from pydantic import Field, model_validator

from markovq.chain.walk import Change
from markovq.models.network import Network, require_finite_total, written
from markovq.support.description import ROW_TOLERANCE, Positive, Probability, Rate


class Jackson(Network):
    """Poisson arrivals, exponential servers and random routing.

    After service at node i a customer goes to node j with probability ``routing[i][j]``, and leaves
    with the rest of the row.
    """

    name = "jackson"

    arrival: Annotated[tuple[Rate, ...], Field(min_length=1)]
    service: tuple[Positive, ...]
    routing: tuple[tuple[Probability, ...], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        nodes = len(self.arrival)
        rows = {f"routing[{node}]": row for node, row in enumerate(self.routing)}
        for key, entries in ({"service": self.service, "routing": self.routing} | rows).items():
            if len(entries) != nodes:
                raise ValueError(
                    f"{key} has {len(entries)} entries and arrival has {nodes}: give one a node"
                )
        for key, row in rows.items():
            if (total := math.fsum(row)) > 1 + ROW_TOLERANCE:
                raise ValueError(f"{key} sums to {total:.12g}: a row may sum to 1 at most")
        require_finite_total(*self.arrival, *self.service)
        return self

    def moves(self) -> Mapping[Change, Fraction]:
        nodes = range(len(self.arrival))

        def change(source: int | None, destination: int | None) -> Change:
            return tuple((node == destination) - (node == source) for node in nodes)

        moves = {change(None, node): written(self.arrival[node]) for node in nodes}
        for node, row in enumerate(self.routing):
            service = written(self.service[node])
            onward = {other: written(share) for other, share in enumerate(row) if share}
            moves[change(node, None)] = service * max(1 - sum(onward.values()), 0)
            moves |= {change(node, to): service * onward[to] for to in onward if to != node}
        return moves

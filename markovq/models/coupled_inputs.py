"""Two parallel queues with coupled inputs: the model of Flatto, Hahn and Wright."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Self

from pydantic import model_validator

from markovq.chain.walk import Change
from markovq.models.network import Network, require_finite_total, written
from markovq.support.description import Positive, Rate


class CoupledInputs(Network):
    """Two exponential servers, with Poisson arrivals to each and to both at once."""

    name = "coupled-inputs"

    arrival: tuple[Rate, Rate]
    joint_arrival: Rate
    service: tuple[Positive, Positive]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_finite_total(*self.arrival, self.joint_arrival, *self.service)
        return self

    def moves(self) -> Mapping[Change, Fraction]:
        changes = ((1, 0), (0, 1), (1, 1), (-1, 0), (0, -1))
        rates = (*self.arrival, self.joint_arrival, *self.service)
        return dict(zip(changes, map(written, rates), strict=True))

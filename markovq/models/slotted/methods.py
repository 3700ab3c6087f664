"""The simulation methods of a slotted queue with a model source, and their changes of measure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovq.models.slotted.keys import DeterministicUpstream, ExponentialUpstream
from markovq.support.arrays import Floats
from markovq.support.description import Description, Real
from markovq.support.errors import MarkovqError, UnsupportedError
from markovq.traffic.arrivals import Arrivals

if TYPE_CHECKING:
    from markovq.chain.passage import ChangeOfMeasure
    from markovq.models.slotted.chains import Workload
    from markovq.models.slotted.passage import Slots
    from markovq.models.slotted_queue import SlottedQueue
    from markovq.simulation.run import Estimates, Run
    from markovq.simulation.slots.system import System
    from markovq.traffic.tilting import Tilt

_FASTEST_PROPOSAL = 1e6


class _Options(Description):
    theta: Real


@dataclass(frozen=True)
class Methods:
    """What simulates `model`."""

    model: "SlottedQueue"

    def system(self) -> "System":
        from markovq.simulation.slots.system import System

        upstream = self.model.upstream
        return System(
            arrivals=self.model.arrivals(),
            service=self.model.service,
            pace=upstream.service if isinstance(upstream, DeterministicUpstream) else None,
            upstream_service=upstream.service if isinstance(upstream, ExponentialUpstream) else 0,
        )

    def plain(self, run: "Run", *, measures: Sequence[str] = ()) -> "Estimates":
        from markovq.simulation.slots.cycles import estimate, untilted

        system = self.system()
        return estimate(run, system, self.model.limits(measures), untilted(system))

    def tilt(
        self,
        run: "Run",
        *,
        measures: Sequence[str] = (),
        theta: float | None = None,
        cell: Any = None,
        rate: Any = None,
        rates: Any = None,
        switch: Any = None,
        stay_on: Any = None,
        stay_off: Any = None,
        matrices: Any = None,
        sources: Any = None,
    ) -> "Estimates":
        """The Perron tilt; or the one by `theta`; or the source with these keys changed."""
        from markovq.simulation.slots.cycles import estimate

        tilt = self._given_tilt(
            theta=theta,
            cell=cell,
            rate=rate,
            rates=rates,
            switch=switch,
            stay_on=stay_on,
            stay_off=stay_off,
            matrices=matrices,
            sources=sources,
        )
        return estimate(run, self.system(), self.model.limits(measures), tilt)

    def splitting(self, run: "Run", *, particles: int | None = None) -> "Estimates":
        from markovq.simulation.amending import amended, warned
        from markovq.simulation.slots.climber import BusyCycles
        from markovq.simulation.slots.steering import best_tilt
        from markovq.simulation.splitting import split

        system = self.system()
        climber = BusyCycles.of(system, self.model.overflow_level())
        doubts = []
        if 0 < system.upstream_service < best_tilt(system, climber.server).arrivals.mean_rate:
            doubts.append(
                "overflow comes of an upstream queue that is long before the busy cycle starts, "
                "which splitting does not seek out: the estimate may be too low, so use tilt"
            )
        return amended(
            lambda: split(run, climber, particles=particles), lambda found: warned(found, *doubts)
        )

    def change_of_measure(self, workload: "Workload", **options: Any) -> "ChangeOfMeasure":
        """What `tilt` does in one busy cycle."""
        from markovq.models.slotted.inputs import Outcomes
        from markovq.models.slotted.passage import cycle_change
        from markovq.simulation.slots.cycles import prepare
        from markovq.simulation.slots.steering import tilted_share
        from markovq.simulation.slots.system import server_for

        system, level = self.system(), self.model.overflow_level()
        server = server_for(system.service, "overflow_probability", level)
        plan, tilt, _ = prepare(system, server, self._given_tilt(**options))
        laws = system.laws(tilt.arrivals, 0 if system.pace else level)
        true, tilted = (law.rounded() for law in laws)
        where = np.nonzero(true.any(axis=0) | tilted.any(axis=0))

        def proposed(slots: "Slots") -> Floats:
            share, rest = tilted_share(plan.steering, slots.cells_in_hand, slots.phase)
            return np.asarray(share * tilted[slots[:4]] + rest * true[slots[:4]])

        direct = Outcomes(where[0], where[1], where[2], laws[0][(0, *where)])
        return cycle_change(workload, level, direct, proposed)

    def _given_tilt(self, theta: Any = None, **keys: Any) -> "Tilt | None":
        from markovq.traffic.tilting import LARGEST_THETA, Tilt, tilted

        keys = {
            key.removeprefix("source."): value for key, value in keys.items() if value is not None
        }
        if theta is None and not keys:
            return None
        if theta is not None and keys:
            raise MarkovqError(f"theta and {next(iter(keys))} both set the tilt: give one of them")
        if not self.model.stable:
            raise UnsupportedError("at a load of 1 or more the loss is not rare: use plain")
        arrivals = self.model.arrivals()
        if keys:
            proposal = self._changed_source(keys)
            ratio = proposal.rates[0] / arrivals.rates[0] if self.system().upstream_service else 1
            return Tilt(math.log(max(ratio, 1e-300)), 0.0, np.zeros(arrivals.phases), proposal)
        theta = _Options(theta=theta).theta
        if abs(theta) > LARGEST_THETA or (
            arrivals.rates.max() * math.expm1(theta) > _FASTEST_PROPOSAL
        ):
            raise MarkovqError(f"theta = {theta:g} is beyond any use: take one nearer to 0")
        return tilted(arrivals, theta)

    def _changed_source(self, keys: dict[str, Any]) -> Arrivals:
        source = self.model.known_source()
        true, proposal = source.arrivals(), source.replace(**keys).arrivals()
        if proposal.phases != true.phases:
            raise MarkovqError(
                f"the proposal has {proposal.phases} phases: give it the source's {true.phases}"
            )
        return proposal.among(true.closed_classes[0])

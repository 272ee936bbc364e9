"""The distributed algorithm: EVs agree on congestion prices by talking to their neighbours.

The operator broadcasts prices, capacities and a step size, and hears only residuals. The EVs
agree first on fair shares, and then on the equilibrium, once for each step of the depth search.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import NoEquilibriumError
from ..core.limits import require_within
from ..core.options import Options
from ..core.progress import Advance, progress
from .agent import Agent
from .drivers import Drivers
from .network import Listener, Network
from .scenario import AnxietyScenario
from .stage import Plan, Stage
from .supply import Supply

MAX_AGENTS = 1000


@dataclass(frozen=True)
class Agreement:
    plan: Plan
    metrics: dict[str, float]
    rounds: pd.DataFrame


def solve_by_consensus(
    scenario: AnxietyScenario, options: Options, listener: Listener | None = None
) -> Agreement:
    """The plan that the EVs agree on. A `listener` is shown every message."""
    drivers, supply = Drivers.of(scenario), Supply.of(scenario).as_announced()
    require_within(len(drivers), MAX_AGENTS, "EVs talking by consensus", "use the algorithm fast")
    network = Network(drivers.names.tolist(), scenario.consensus, listener)
    capacity_kwh = supply.capacity_kw * supply.step_hours
    network.broadcast(np.stack([supply.price, capacity_kwh]))
    own_games = (
        Stage.of(drivers, supply, np.array([ev]), 0, np.zeros(1)) for ev in range(len(drivers))
    )
    agents = [Agent(own, capacity_kwh, len(drivers), scenario.tolerance) for own in own_games]
    with progress("Consensus rounds") as advance:
        talks = _Talks(scenario, options, network, agents, advance, supply)
        talks.run()

    # The EVs now charge, and the station's meters see what they draw.
    stage = replace(
        Stage.offline(drivers, supply),
        energy_kwh=np.concatenate([agent.own.energy_kwh for agent in agents]),
        depth=np.concatenate([agent.own.depth for agent in agents]),
    )
    charge_kwh = stage.curtailed(np.concatenate([agent.charge_kwh for agent in agents]))
    price = np.mean([agent.estimates[0] for agent in agents], axis=0)[: stage.slots]
    price = np.where(price > 1e-12 * np.abs(price).max(), price, 0)
    rounds = pd.DataFrame(talks.log, columns=["task", "overload_kw", "price_residual"])
    rounds.insert(0, "round", np.arange(1, len(rounds) + 1))
    metrics = {
        "rounds": len(rounds),
        "exchanges": network.exchanges,
        "messages": network.messages,
        "overload_residual_kw": talks.log[-1][1],
        "price_residual": talks.log[-1][2],
    }
    return Agreement(Plan(stage, charge_kwh, price), metrics, rounds)


class _Talks:
    """The operator's part: it paces the rounds, from public data and the EVs' residuals."""

    def __init__(
        self,
        scenario: AnxietyScenario,
        options: Options,
        network: Network,
        agents: list[Agent],
        advance: Advance,
        supply: Supply,
    ) -> None:
        self.scenario, self.options, self.network = scenario, options, network
        self.agents, self.advance, self.supply = agents, advance, supply
        self.unit_kwh = float(supply.capacity_kw.mean()) * supply.step_hours / len(agents) or 1.0
        self.stiffness = 1 / self.unit_kwh
        self.log: list[tuple[str, float, float]] = []

    def run(self) -> None:
        random = np.random.default_rng([self.scenario.seed, 1])
        masks = self.unit_kwh * self.network.masks(random, len(self.supply.price))
        for agent, noise_kwh in zip(self.agents, masks, strict=True):
            agent.mask(noise_kwh)
        self._agree("shares", 1.0)
        for agent in self.agents:
            agent.accept_share()
        price_scale = float(np.abs(self.supply.price).mean()) or 1.0
        self.stiffness = price_scale / self.unit_kwh
        while True:
            self._agree("equilibrium", price_scale)
            deepened = np.array([[agent.deepen(self.scenario.depth_step)] for agent in self.agents])
            self.network.report(deepened.astype(float))
            if not deepened.any():
                return

    def _agree(self, task: str, price_scale: float) -> None:
        for number in range(1, self.scenario.consensus.max_rounds + 1):
            self.options.seconds_left()
            reports = self._round()
            mismatch_kwh, price_error = reports[:, :2].max(axis=0).tolist()
            self.log.append((task, mismatch_kwh / self.supply.step_hours, price_error))
            if reports[:, 2].all():
                return
            self._tune(number, mismatch_kwh, price_error, price_scale)
        raise NoEquilibriumError(
            f"The EVs did not agree within {number:,} rounds: raise consensus.max_rounds.",
            "not_converged",
            {"rounds": len(self.log), "overload_residual_kw": self.log[-1][1]},
        )

    def _tune(self, number, mismatch_kwh, price_error, price_scale):
        pass

    def _round(self) -> Floats:
        self.network.broadcast(np.array([self.stiffness]))
        estimates = np.array([agent.estimates for agent in self.agents])
        averaged = self.network.average(estimates.reshape(len(estimates), -1))
        heard = zip(self.agents, averaged.reshape(estimates.shape), strict=True)
        reports = np.array([agent.respond(mean, self.stiffness) for agent, mean in heard])
        self.network.report(reports)
        self.advance(1)
        return reports

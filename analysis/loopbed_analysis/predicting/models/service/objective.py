"""The chance of missing the objective, with failures taken as a compound Poisson process."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.predicting.models.service.grid import Grid
from loopbed_analysis.predicting.models.service.states import Counts, ratio
from loopbed_core.distributions.plain import Distribution, Floats
from loopbed_core.models.service import Objective, Tier

#: Kinds of outage that are so much rarer than the commonest of their sort are left out.
_NEGLIGIBLE = 1e-9


class _Outages:
    """Gathers, for each length on the grid, the rate of the outages that are longer."""

    def __init__(self, flows: Flows, grid: Grid) -> None:
        self.flows, self.grid, self.causes = flows, grid, flows.spec.shared
        self.longer = np.zeros(grid.cells + 1)
        self.residuals = [grid.log_residual(cause.repair) for cause in self.causes]
        #: By state and cause: the state once that cause is repaired.
        self.mended = np.arange(len(flows.bad))[:, None] & ~(1 << np.arange(len(self.causes)))
        #: By step: the rate of the fatal ones that are not yet accounted for.
        self.fatal = flows.fatal.copy()
        for tier in flows.spec.tiers:
            self._failovers(tier)
            self._shortfalls(tier)
        # What is left falls short by several members, so that only a cause's repair ends it.
        ending = flows.states.down & (flows.bad[self.mended] < 1)
        self._after_steps(np.maximum(self.fatal, 0), ending, np.zeros(len(flows.bad), int), None)

    def _lost(self, tier: Tier, repair: Distribution, shares: Floats, rates: Floats) -> None:
        """Losses of these shares of the running members, which the tier lives through."""
        if not tier.shares_load:
            shares, rates = np.ones(1), np.array([shares @ rates])
        kept = (rates > _NEGLIGIBLE * rates.max()) & (shares > 0)
        _, bins = np.unique(np.round(50 * np.log(shares[kept])), return_inverse=True)
        totals = np.bincount(bins, rates[kept])
        for part, rate in zip(np.bincount(bins, (shares * rates)[kept]), totals, strict=True):
            for distribution, chance in (tier.failover, tier.coverage), (repair, 1 - tier.coverage):
                if chance:
                    self.longer += rate * chance * self.grid.fresh(distribution, part / rate)

    def _failovers(self, tier: Tier) -> None:
        flows, chances = self.flows, self.flows.chances[tier.name]
        j, binomial = chances.running, chances.binomial
        by_running = np.bincount(chances.free, ratio(flows.good, chances.good), len(j)) @ binomial
        rates = by_running * j * (j > tier.need) / tier.mttf
        self._lost(tier, tier.repair, 1 / np.maximum(j, 1), rates)
        steps = ratio(flows.survived, chances.good[flows.states.after])
        for index, cause in enumerate(self.causes):
            if (own := (flows.states.cause == index) & (chances.taken > 0)).any():
                weights = np.zeros(binomial.shape)
                np.add.at(weights, (chances.kept[own], chances.taken[own]), steps[own])
                joint = (binomial.T @ weights @ binomial) * (chances.share > 0)
                self._lost(tier, cause.repair, chances.share.ravel(), joint.ravel())

    def _shortfalls(self, tier: Tier) -> None:
        """The tier falls one below its quorum, so that any repair which returns one ends it."""
        flows, chances = self.flows, self.flows.chances[tier.name]
        j, free = chances.running, chances.free
        ending = free[self.mended] > free[:, None]
        rates = flows.good * chances.given_good(j * (j == tier.need)) / tier.mttf
        self._add(tier.repair, rates, np.column_stack([ending, free - tier.need]), tier)
        left, lost = j[:, None], j
        just = chances.step_mean((left == tier.need - 1) & (lost > 0))
        rates = flows.survived * ratio(just, chances.good[flows.states.after])
        self.fatal -= rates
        self._after_steps(rates, ending, free - tier.need + 1, tier)

    def _after_steps(self, rates: Floats, ending: Counts, idle: Counts, tier: Tier | None) -> None:
        """`ending` says by state which causes' repairs end it, and `idle` how many members' do."""
        states = self.flows.states
        for index, cause in enumerate(self.causes):
            if rates[own := states.cause == index].any():
                under_way = np.column_stack([ending, idle])[states.after[own]]
                under_way[:, index] = 0
                self._add(cause.repair, rates[own], under_way, tier)

    def _add(
        self, repair: Distribution, rates: Floats, under_way: Counts, tier: Tier | None
    ) -> None:
        """Outages that end with a fresh repair, or sooner with one of those under way.

        A row of `under_way` counts them for each cause, and last for the tier's members.
        """
        if not (kept := rates > _NEGLIGIBLE * rates.max()).any():
            return
        kinds, which = np.unique(under_way[kept], axis=0, return_inverse=True)
        members = self.grid.log_residual(tier.repair) if tier else np.zeros(len(self.longer))
        outlast = np.exp(kinds @ np.array([*self.residuals, members]))
        self.longer += self.grid.fresh(repair) * (np.bincount(which.ravel(), rates[kept]) @ outlast)


def slo_miss(flows: Flows, slo: Objective) -> float:
    cells = int(np.clip(8 * flows.failure_rate * slo.per, 2048, 16384))
    grid = Grid((1 - slo.availability) * slo.per, cells)
    total = grid.compound(_Outages(flows, grid).longer * slo.per)
    for each in flows.deploys.values():  # they come on schedule
        total = grid.add(total, grid.repeated(each.costs, slo.per / each.every))
    return min(total.over, 1.0)

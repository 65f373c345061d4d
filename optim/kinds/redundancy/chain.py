"""A k-out-of-n group with phase-type times and multiple vacations, as a quasi-birth-death chain.

A state has three parts: the standby units by phase, the repairer, and the working units by phase.
Its level is the number of good standby units, from -1, when the group is down, to the stock. States
are in order of level.

Vacations are counted only while nothing has failed: once a unit waits, this is the last.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, run_of
from optim.kinds.redundancy.inputs import RedundantGroup
from optim.kinds.redundancy.phase_counts import PhaseCounts, Transitions
from optim.probability import markov
from optim.probability.phase_type import PhaseType

_COLD = PhaseType(np.ones(1), np.zeros((1, 1)), np.zeros(1))
_NO_VACATION = PhaseType(np.zeros(0), np.zeros((0, 0)), np.zeros(0))


@dataclass(frozen=True)
class GroupChain:
    """The generator, the distribution when all is new, and what holds in each state."""

    generator: markov.Chain
    new: Floats
    standby: Ints
    busy: Bools
    idle: Bools
    failure_rate: Floats

    @property
    def down(self) -> Bools:
        return self.standby < 0

    def stopped_at(self, ends: Bools) -> markov.Chain:
        """The generator with no way out of the states in `ends`."""
        stopped = self.generator.copy()
        stopped.data[ends[run_of(stopped.indptr)]] = 0
        stopped.eliminate_zeros()
        return stopped


def count_states(group: RedundantGroup, stock: int) -> int:
    """The size of the chain, without building it."""
    life = len(group.life)
    away = len(group.vacation or ())
    standby = len(group.standby_life or _COLD)
    repairer = len(group.repair) + away
    working = comb(group.needed + life - 1, life - 1)
    down = comb(group.needed + life - 2, life - 1) * repairer
    some_failed = comb(stock + standby - 1, standby) * repairer
    none_failed = comb(stock + standby - 1, standby - 1) * (group.max_vacations * away + 1)
    return down + working * (some_failed + none_failed)


def fastest_rate(group: RedundantGroup, stock: int) -> float:
    """A bound on the rate of leaving any state."""
    repairer = max(time.leave.max() for time in (group.repair, group.vacation) if time)
    standby = (group.standby_life or _COLD).leave.max()
    return float(group.needed * group.life.leave.max() + stock * standby + repairer)


class _Repairer:
    """While units wait: a phase of repair, or else of vacation. While none does, `free`: a phase
    of the first vacation, of the second, ..., or else idle."""

    def __init__(self, group: RedundantGroup) -> None:
        repair = group.repair
        away = group.vacation or _NO_VACATION
        most = group.max_vacations
        self.size = len(repair) + len(away)
        self.free_size = most * len(away) + 1
        idle = self.free_size - 1
        start = np.append(repair.initial, np.zeros(len(away)))
        done = np.append(repair.exits, np.zeros(len(away)))
        carry_on = np.zeros((self.size, self.size))
        carry_on[: len(repair), : len(repair)] = repair.moves
        carry_on[len(repair) :] = np.hstack((np.outer(away.exits, repair.initial), away.moves))
        self.carry_on = Transitions.of(carry_on)
        self.leaves = away.initial if most else np.ones(1)
        self.next_repair = Transitions.of(np.outer(done, start))
        self.last_repair = Transitions.of(np.outer(done, self.leaves))

        def repeated(moves: Transitions, times: int) -> Transitions:
            shift = len(away) * np.arange(max(times, 0))[:, None]
            source = (moves.source + shift).ravel()
            target = (moves.target + shift).ravel()
            return Transitions(source, target, np.tile(moves.weight, len(shift)))

        again = Transitions.of(np.outer(away.exits, away.initial)).shifted(0, len(away))
        back = Transitions.of(away.exits[:, None]).shifted(idle - len(away), idle)
        self.free = [repeated(Transitions.of(away.moves), most), repeated(again, most - 1), back]
        phase = np.tile(np.arange(len(away)), most)
        still_away = Transitions(np.arange(idle), len(repair) + phase, np.ones(idle))
        self.called = [still_away, Transitions.of(start[None]).shifted(idle, 0)]


def build(group: RedundantGroup, stock: int) -> GroupChain:
    life = group.life
    repairer = _Repairer(group)
    working = PhaseCounts(life, group.needed - 1, group.needed)
    standby = PhaseCounts(group.standby_life or _COLD, 0, stock)
    # A shelf is a state of the standby units. Shelf 0 is the group being down.
    shelf = np.arange(standby.size + 1)
    full = shelf > standby.full
    up = shelf > 0
    short = working.full
    width = np.where(up, working.size - short, short)
    offsets = offsets_of(width * np.where(full, repairer.free_size, repairer.size))
    pieces = []

    def together(shelves: Transitions, repairs: Transitions, units: Transitions) -> None:
        """Every combination of a move of each part, at the product of their weights."""
        ends = [
            (offsets[s][:, None] + width[s][:, None] * r)[:, :, None] + u
            for s, r, u in zip(shelves[:2], repairs[:2], units[:2], strict=True)
        ]
        rate = np.multiply.outer(np.outer(shelves.weight, repairs.weight), units.weight)
        pieces.append((ends[0].ravel(), ends[1].ravel(), rate.ravel()))

    def alone(shelves: Transitions, units: Transitions) -> None:
        together(shelves.where(~full[shelves.source]), Transitions.stay(repairer.size), units)
        together(shelves.where(full[shelves.source]), Transitions.stay(repairer.free_size), units)

    def failure(shelves: Transitions, units: Transitions) -> None:
        together(shelves.where(~full[shelves.source]), Transitions.stay(repairer.size), units)
        for called in repairer.called:
            together(shelves.where(full[shelves.source]), called, units)

    def repaired(shelves: Transitions, units: Transitions) -> None:
        together(shelves.where(~full[shelves.target]), repairer.next_repair, units)
        together(shelves.where(full[shelves.target]), repairer.last_repair, units)

    same = Transitions.stay(len(shelf))
    running = Transitions.stay(working.size - short)
    stop = Transitions(np.array([1]), np.array([0]), np.ones(1))
    renew = working.change(np.outer(life.exits, life.initial)).shifted(-short, -short)
    alone(same.where(up), working.change(life.moves).shifted(-short, -short))
    alone(standby.change(standby.time.moves).shifted(1, 1), running)
    failure(standby.fail().shifted(1, 1), running)
    failure(standby.pick().shifted(1, 1), renew)
    failure(stop, working.fail().shifted(-short, 0))
    repaired(standby.add().shifted(1, 1), running)
    repaired(stop.shifted(-1, 1), working.add().shifted(0, -short))
    together(same.where(~up), repairer.carry_on, Transitions.stay(short))
    together(same.where(up & ~full), repairer.carry_on, running)
    for moves in repairer.free:
        together(same.where(full), moves, running)
    source, target, rate = map(np.concatenate, zip(*pieces, strict=True))

    at = run_of(offsets)
    doing, units = np.divmod(np.arange(offsets[-1]) - offsets[at], width[at])
    leaves = np.pad(repairer.leaves, (0, repairer.free_size - len(repairer.leaves)))
    new = np.multiply.outer(np.outer(standby.all_new(), leaves), working.all_new()).ravel()
    return GroupChain(
        generator=markov.generator(source, target, rate, len(at)),
        new=np.pad(new, (len(at) - len(new), 0)),
        standby=np.append(-1, standby.units)[at].astype(np.int64),
        busy=~full[at] & (doing < len(group.repair)),
        idle=full[at] & (doing == repairer.free_size - 1),
        failure_rate=(working.counts @ life.exits)[units + short * up[at]] * up[at],
    )

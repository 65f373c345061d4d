import mpmath as mp
import numpy as np
import pytest
from scipy import sparse, special

from optim.core.run_context import OutOfTime, RunContext
from optim.errors import SparesError
from optim.probability import balance, markov


def stiff_chain(seed, size=8, absorbing=False):
    """A ring with chords, whose rates span six powers of ten."""
    rng = np.random.default_rng(seed)
    source = np.concatenate((np.arange(size), rng.integers(size, size=2 * size)))
    target = np.concatenate(((np.arange(size) + 1) % size, rng.integers(size, size=2 * size)))
    rate = 10 ** rng.uniform(-3, 3, len(source)) * ((source < size - 1) | (not absorbing))
    return markov.generator(source, target, rate, size)


def precise(chain):
    matrix = mp.matrix(chain.toarray().tolist())
    for i in range(matrix.rows):
        matrix[i, i] = -mp.fsum(matrix[i, j] for j in range(matrix.rows) if j != i)
    return matrix


def floats(matrix):
    return np.array(matrix.tolist(), dtype=float).ravel()


def queues(length, loads, speeds):
    """Independent queues as one lattice, and its distribution, a product of geometric ones."""
    shape = (length,) * len(loads)
    count, state = np.indices(shape).reshape(len(loads), -1), np.arange(length ** len(loads))
    source, target, rate = [], [], []
    for axis, (load, speed) in enumerate(zip(loads, speeds, strict=True)):
        low = state[count[axis] < length - 1]
        high = low + length ** (len(loads) - 1 - axis)
        source += [low, high]
        target += [high, low]
        rate += [np.full(len(low), load * speed), np.full(len(low), speed)]
    pmf = np.prod(np.array(loads)[:, None] ** count, axis=0)
    chain = markov.generator(*map(np.concatenate, (source, target, rate)), len(state))
    return chain, pmf / pmf.sum()


def test_generator_adds_repeats_and_drops_loops():
    chain = markov.generator([0, 0, 1, 1], [1, 1, 1, 0], [1.0, 2.0, 1e20, 0.0], 2)
    assert chain.toarray().tolist() == [[-3, 3], [0, 0]]


@pytest.mark.parametrize("rate", [-1.0, np.nan, np.inf])
def test_generator_refuses_impossible_rates(rate):
    with pytest.raises(SparesError, match="negative or not finite"):
        markov.generator([0], [1], [rate], 2)


@pytest.mark.parametrize("seed", range(5))
def test_stationary_distribution_of_a_stiff_chain_is_right_in_every_state(seed):
    chain = stiff_chain(seed)
    with mp.workdps(60):
        equations = precise(chain).T
        equations[0, :] = mp.ones(1, 8)
        expected = floats(mp.lu_solve(equations, mp.eye(8)[:, 0]))
    np.testing.assert_allclose(markov.stationary(chain), expected, rtol=1e-13)


def test_iteration_is_right_in_rare_states_with_rates_a_million_apart():
    chain, expected = queues(9, [0.01, 0.9, 3.0, 0.2], [1, 1e2, 1e4, 1e6])
    assert expected.min() < 1e-24
    pmf = markov.stationary(chain, smallest=markov.TINY)
    np.testing.assert_allclose(pmf, expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_iteration_agrees_with_elimination_on_chains_with_no_structure(seed):
    chain = stiff_chain(seed, 300)
    moves = sparse.csr_array(chain.maximum(0))
    pmf, error = balance.iterate(moves, np.ones(300), markov.TINY, RunContext())
    assert error <= balance.ACCEPTED
    np.testing.assert_allclose(pmf, balance.eliminate(moves, RunContext()), rtol=1e-9)


def test_a_good_start_saves_work_and_any_start_gives_the_same_distribution():
    chain, expected = queues(12, [0.5, 0.9, 1.1], [1, 2, 3])
    work = []
    for start in (7 * expected, None, np.eye(1, len(expected), 900)[0], 0 * expected):
        reports = []
        pmf = markov.stationary(chain, start, RunContext(progress=reports.append))
        np.testing.assert_allclose(pmf, expected, rtol=1e-9)
        work.append(len(reports))
    assert work[0] < work[1] / 4


@pytest.mark.parametrize("load", [1e-3, 1e3])
def test_elimination_spans_more_than_a_double_can(load):
    step = np.arange(499)
    chain = markov.generator([step, step + 1], [step + 1, step], [[load], [1.0]], 500)
    pmf = markov.stationary(chain)[:: 1 if load < 1 else -1]
    np.testing.assert_allclose(pmf[:90], 0.999 * 1e-3 ** np.arange(90), rtol=1e-12)


def test_states_left_for_good_get_nothing():
    chain = markov.generator([0, 1, 2, 3], [1, 2, 1, 0], [1.0, 1.0, 3.0, 1.0], 4)
    assert markov.stationary(chain).tolist() == [0, 0.75, 0.25, 0]
    assert markov.stationary(markov.generator([0], [0], [0.0], 1)).tolist() == [1]


def test_two_closed_classes_are_refused():
    with pytest.raises(markov.ChainError, match="depends on where it starts"):
        markov.stationary(markov.generator([0, 0], [1, 2], [1.0, 1.0], 3))


def test_an_unsettled_iteration_falls_back_on_elimination_or_is_refused(monkeypatch):
    chain, expected = queues(10, [0.5, 0.9, 1.1], [1, 2, 3])
    monkeypatch.setattr(balance, "MAX_ROUNDS", 1)
    monkeypatch.setattr(markov, "QUICK_ELIMINATION", 0)
    np.testing.assert_allclose(markov.stationary(chain), expected, rtol=1e-12)
    monkeypatch.setattr(markov, "SLOW_ELIMINATION", 0)
    with pytest.raises(markov.ChainError, match="did not settle"):
        markov.stationary(chain)


def test_a_distribution_that_does_not_balance_is_refused():
    with pytest.raises(markov.ChainError, match="did not settle"):
        markov.stationary(sparse.csr_array([[-2.0, 1.0], [1.0, -1.0]]))


def test_the_time_limit_stops_an_iteration():
    with pytest.raises(OutOfTime):
        markov.stationary(queues(12, [0.5, 0.9, 1.1], [1, 2, 3])[0], run=RunContext(time_limit=-1))


def test_birth_death_distributions_of_several_lengths_share_an_array():
    pmfs = markov.birth_death([[1, 1, 0], [2, 0, 2]], [[1, 2, 0], [1, 2, 3]])
    np.testing.assert_allclose(pmfs, [[0.4, 0.4, 0.2, 0], [1 / 3, 2 / 3, 0, 0]], rtol=1e-15)
    with pytest.raises(markov.ChainError):
        markov.birth_death([1.0], [0.0])


def test_birth_death_keeps_its_digits_far_from_zero():
    pmf = markov.birth_death(1e5, np.arange(1.0, 110_000))
    with mp.workdps(40):
        for x in (95_000, 100_000, 104_000):
            expected = float(mp.exp(-1e5) * mp.mpf(1e5) ** x / mp.factorial(x))
            assert pmf[x] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("dense_states, last", [(1500, 1e7), (0, 20.0)])
@pytest.mark.parametrize("absorbing", [False, True])
def test_transient_distribution_of_a_stiff_chain(dense_states, last, absorbing, monkeypatch):
    monkeypatch.setattr(markov, "DENSE_STATES", dense_states)
    chain, start = stiff_chain(3, 6, absorbing), np.array([0.3, 0.7, 0, 0, 0, 0])
    times = [last, 0, 1e-3, 7.3]
    with mp.workdps(60):
        expected = [floats(mp.matrix([list(start)]) * mp.expm(precise(chain) * t)) for t in times]
    pmfs = markov.transient(chain, start, times)
    np.testing.assert_allclose(pmfs, expected, rtol=1e-11, atol=1e-30)
    observe = np.arange(12.0).reshape(6, 2)
    np.testing.assert_allclose(markov.transient(chain, start, times, observe), pmfs @ observe)


def test_transient_keeps_both_tails_of_a_poisson_count():
    step = np.arange(400)
    chain = markov.generator(step, step + 1, 1.0, 401)
    pmf = markov.transient(chain, np.eye(401)[0], [200.0])[0, :340]
    expected = np.exp(step * np.log(200) - 200 - special.gammaln(step + 1))[:340]
    np.testing.assert_allclose(pmf, expected, rtol=1e-11)


def test_transient_refuses_what_it_cannot_answer():
    with pytest.raises(markov.ChainError, match="sum to 0"):
        markov.transient(sparse.csr_array([[-1.0]]), [1.0], [1.0])
    chain, pmf = queues(12, [0.5, 0.9, 1.1], [1, 2, 3])
    with pytest.raises(markov.ChainError, match="negative"):
        markov.transient(chain, pmf, [-1.0])
    with pytest.raises(markov.ChainError, match="limit is 5,000,000"):
        markov.transient(chain, pmf, [1e9])


@pytest.mark.parametrize("seed", range(4))
def test_times_and_rewards_to_absorption_of_a_stiff_chain(seed):
    chain, rates = stiff_chain(seed, absorbing=True), np.array([np.ones(8), np.eye(8)[2]])
    with mp.workdps(60):
        visits = floats((-precise(chain)[:7, :7]) ** -1).reshape(7, 7)
    start = np.array([0.25, 0.25, 0, 0, 0, 0, 0, 0.5])
    expected = start[:7] @ visits.sum(axis=1)
    assert markov.mean_time_to_absorption(chain, start) == pytest.approx(expected, rel=1e-12)
    rewards = markov.rewards_to_absorption(chain, rates)
    np.testing.assert_allclose(rewards[:, :7], rates[:, :7] @ visits.T, rtol=1e-12)


@pytest.mark.parametrize("length, down", [(20, 10**6), (600, 2)])
def test_absorption_may_be_very_rare(length, down):
    step = np.arange(length)
    chain = markov.generator(
        np.r_[step, step[1:]],
        np.r_[step + 1, step[:-1]],
        np.repeat([1.0, down], [length, length - 1]),
        length + 1,
    )
    expected = sum((length - i) * down**i for i in range(length))
    time = markov.mean_time_to_absorption(chain, np.eye(length + 1)[0])
    assert time == pytest.approx(float(expected), rel=1e-10)


def test_absorption_that_may_never_come_takes_for_ever():
    chain = markov.generator([0, 0, 1, 2, 4], [1, 3, 2, 1, 3], [1.0, 1, 1, 1, 4], 5)
    times = [markov.mean_time_to_absorption(chain, start) for start in np.eye(5)]
    assert times == [np.inf, np.inf, np.inf, 0, 0.25]
    with pytest.raises(markov.ChainError, match="never"):
        markov.rewards_to_absorption(chain, np.ones((1, 5)))

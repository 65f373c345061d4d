"""Answers do not depend on where the work runs."""

import pytest
from dask.distributed import Client, LocalCluster

import optim
from tests.oracle import case, random_store


def timeless(document):
    return {key: value for key, value in document.to_dict().items() if key != "seconds"}


def answers(executor):
    store = optim.Problem(parts=random_store(60)).with_goal(at_least={"fill_rate": 0.9})
    return [
        timeless(optim.curve(store, points=6, executor=executor)),
        timeless(optim.simulate(case("two-parts"), {"A": 1, "B": 4}, runs=600, executor=executor)),
        timeless(optim.solve(case("redundancy"), executor=executor)),
    ]


@pytest.mark.long
def test_a_local_dask_cluster_gives_the_serial_answers():
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert answers(client.get_executor()) == answers(None)

import os
import zlib

# The tests run in several processes, so BLAS threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A quick run takes one in so many of a sweep's cases, always the same ones.
ONE_IN = 4


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="run the long tests and whole sweeps")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--full") or "SPARES_SEEDS" in os.environ:
        return
    left_out = [item for item in items if _waits_for_a_full_run(item)]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if not _waits_for_a_full_run(item)]


def _waits_for_a_full_run(item):
    if item.get_closest_marker("sweep"):
        return zlib.crc32(item.name.encode()) % ONE_IN > 0
    return item.get_closest_marker("long") is not None

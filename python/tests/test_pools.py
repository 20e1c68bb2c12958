"""Pools. The draws never depend on them."""

import multiprocessing
import os
import signal
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same, finish, run, start, two_bumps

import zodmc


def portable():
    """`two_bumps`, as a function that workers need no module for."""
    return type(two_bumps)(two_bumps.__code__, {"np": np})


@pytest.mark.parametrize("vectorized", [False, True])
def test_threads_share_the_work_and_need_no_pickling(reference, vectorized):
    lock, threads = threading.Lock(), set()

    def function(x):
        with lock:
            threads.add(threading.get_ident())
        return two_bumps(x)

    with ThreadPoolExecutor(3) as pool:
        assert_same(run(function, pool=pool, vectorized=vectorized), reference)
        assert pool.submit(int).result() == 0
    assert len(threads) > 1
    assert threading.get_ident() not in threads


def test_an_executor_of_spawned_processes_takes_a_closure(reference):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(run(portable(), pool=pool), reference)
        lock = threading.Lock()
        with pytest.raises(zodmc.InputError, match="cannot be sent"):
            run(lambda x: lock and 0.0, pool=pool)


def test_a_count_of_processes_serves_a_script_with_no_main_guard(reference, tmp_path):
    script = """
        import os
        import numpy as np
        from support import run, two_bumps

        print("started")
        parent = os.getpid()

        def function(x):
            assert os.getpid() != parent
            return two_bumps(x)

        np.save("draws.npy", run(function, pool=2).samples)
    """
    assert finish(start(tmp_path, script)) == ("started\n", "")
    np.testing.assert_array_equal(np.load(tmp_path / "draws.npy"), reference.samples)


def test_an_exception_in_a_worker_comes_back_with_its_traceback():
    def simulator(x):
        raise KeyError("in the simulator")

    with pytest.raises(KeyError, match="in the simulator") as caught:
        run(simulator, pool=1)
    text = "".join(traceback.format_exception(caught.value))
    assert ', in simulator\n    raise KeyError("in the simulator")' in text


def test_dask_survives_a_worker_killed_midway(reference, tmp_path):
    from distributed import Client, LocalCluster

    density, grave, calls = portable(), tmp_path / "killed", [0]

    def function(x):
        calls[0] += 1
        if calls[0] == 1000 and not grave.exists():
            grave.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return density(x)

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        assert_same(run(function, pool=client), reference)
    assert grave.exists()

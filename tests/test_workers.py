"""Workers end quietly however their parent does, and threads leave the process as they found it."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from loky.backend.queues import Queue
from threadpoolctl import threadpool_info, threadpool_limits

from seasonal_autogp.cli import commands, main
from seasonal_autogp.parallel.jobs import run_jobs
from seasonal_autogp.parallel.workers import Pool, map_chunks, one_thread

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")
# The command line, with `read` replaced by two workers that wait.
SCRIPT = """
import os, signal, sys, time
from seasonal_autogp.cli import commands, main
from seasonal_autogp.parallel.jobs import run_jobs
from seasonal_autogp.parallel import workers
from seasonal_autogp.parallel.workers import map_chunks

signal.signal(signal.SIGINT, signal.default_int_handler)
workers._START_UP = 200  # or on a slow machine the caller would wait for the first worker, and never reach the second

parent = os.getpid()

def wait(*_):
    if os.getpid() != parent:
        open(f"{os.getpid()}.pid", "w").close()
    time.sleep(200 if os.getpid() != parent else 0.05)
    return [None for item in _[-1]]

def sample():
    while True:  # the caller takes the work until the workers are ready
        map_chunks(wait, None, range(3), 3)

commands.run_read = {
    "sampler": lambda _: sample(),
    "jobs": lambda _: run_jobs(wait, {"a": {}, "b": {}}, workers=2),
}[sys.argv[1]]
status = main(["read", "nothing"])
time.sleep(0.2)
sys.exit(status)
"""
# Python runs this file as it starts, so a worker waits there, before any of our code has run.
SLOW_START = """
import os, sys, time

if "--process-name" in sys.orig_argv:
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(200)
"""


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def busy(folder, runner):
    """A command whose two workers have started. On leaving, nothing that it started may be running."""
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "start_new_session": True}
    command = [sys.executable, "-c", SCRIPT, runner]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, **options) as child:
        family = [child]
        try:
            wait_for(lambda: len(list(folder.glob("*.pid"))) == 2)
            family += child.children(recursive=True)
            yield child
            wait_for(lambda: not any(map(alive, family)))
        finally:
            for process in filter(alive, family):
                process.kill()


def ending(child):
    return child.communicate(timeout=100)[1], child.returncode


@posix
@pytest.mark.parametrize("runner", ["sampler", "jobs"])
def test_sigterm_stops_the_command_and_its_workers(tmp_path, runner):
    with busy(tmp_path, runner) as child:
        child.terminate()
        assert ending(child) == ("Stopped.\n", 143)


@posix
@pytest.mark.parametrize("runner", ["sampler", "jobs"])
def test_workers_do_not_outlive_a_killed_parent(tmp_path, runner):
    with busy(tmp_path, runner) as child:
        child.kill()


@posix
def test_ctrl_c_stops_the_command_with_one_word(tmp_path):
    with busy(tmp_path, "sampler") as child:
        os.killpg(child.pid, signal.SIGINT)
        assert ending(child) == ("Stopped.\n", 130)


def test_a_closed_pool_has_waited_for_the_thread_that_holds_its_semaphores(monkeypatch):
    """If that thread is still at work when Python exits, the user is told of leaked semaphores."""
    feed, ended = Queue._feed, []

    def late(*arguments):
        feed(*arguments)
        time.sleep(0.4)
        ended.append(True)

    monkeypatch.setattr(Queue, "_feed", staticmethod(late))
    pool = Pool(1, idle=10)
    assert pool.submit(abs, -1).result() == 1
    pool.close(kill=True)
    assert ended


@posix
def test_a_worker_that_is_still_starting_does_not_hear_ctrl_c(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_START)
    with busy(tmp_path, "sampler") as child:
        for file in tmp_path.glob("*.pid"):
            os.kill(int(file.stem), signal.SIGINT)
        time.sleep(0.3)  # for a traceback, if there is to be one
        os.killpg(child.pid, signal.SIGINT)
        assert ending(child) == ("Stopped.\n", 130)


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN])
def test_a_program_that_calls_main_keeps_its_own_answer_to_sigterm(monkeypatch, handler):
    monkeypatch.setattr(commands, "run_read", lambda _: signal.getsignal(signal.SIGTERM) == handler)
    before = signal.signal(signal.SIGTERM, handler)
    try:
        assert main(["read", "nothing"]) == (handler == signal.SIG_IGN)
        assert signal.getsignal(signal.SIGTERM) == handler
        with ThreadPoolExecutor(1) as pool:  # where no handler can be set
            assert pool.submit(main, ["read", "nothing"]).result() == 1
    finally:
        signal.signal(signal.SIGTERM, before)


def overlapping(context, look):
    """Two tasks for two threads. The first into `context` is the first out; the second then calls `look`."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def task(first):
        if first:
            with context():
                first_in.set()
                assert second_in.wait(60)
            return first_out.set()
        assert first_in.wait(60)
        with context():
            second_in.set()
            assert first_out.wait(60)
            return look()

    return task


def test_threads_hold_blas_to_one_thread_until_the_last_is_done():
    def limits():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    # Set from a thread that then ends, because threadpoolctl obeys only one living thread at a time.
    def set_limit(limit):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limit, "blas").result()

    if not (before := limits()):
        pytest.skip("this BLAS has no limit to set")
    set_limit(2)
    try:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(overlapping(one_thread, limits), [True, False])) == [None, {1}]
        assert limits() == {2}
    finally:
        set_limit(max(before))


def test_threads_that_share_the_workers_each_get_their_own_results_in_order():
    def work(label, chunk):
        return [time.sleep(0.001 * (item % 3)) or (label, item, os.getpid()) for item in chunk]

    def ask(label):
        results = map_chunks(work, label, range(label % 14), 3)
        assert [result[:2] for result in results] == [(label, item) for item in range(label % 14)]
        return {process for *_, process in results}

    wait_for(lambda: len(ask(13)) == 3)
    with ThreadPoolExecutor(3) as pool:
        assert len(set().union(*pool.map(ask, range(120)))) == 3


def test_tasks_in_threads_leave_the_warning_filters_as_they_were():
    task, before = overlapping(lambda: warnings.catch_warnings(action="ignore"), int), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        outcomes = run_jobs(task, {"a": {"first": True}, "b": {"first": False}}, executor=pool)
    assert [outcome.error for outcome in outcomes.values()] == [None, None]
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("cause", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, SystemError)]
)
def test_ctrl_c_inside_compiled_code_is_still_ctrl_c(cause, raised):
    def as_numba_does(*_):
        raise SystemError("returned a result with an exception set") from cause()

    with pytest.raises(raised):
        map_chunks(as_numba_does, None, [0], 1)

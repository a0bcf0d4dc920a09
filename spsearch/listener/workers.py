"""Keeps several processes serving one socket, and replaces any that dies."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from spsearch.errors import Error, UsageError
from spsearch.listener import until_stopped

OnStart = Callable[[list[str]], None]
"""A worker calls this once it has started, with the lines that it wants logged."""
Work = Callable[[OnStart], None]
"""Serves until SIGTERM."""
_Report = Callable[[list[str] | Error], None]

log = logging.getLogger("spsearch.bridge")

_PAUSE = 0.5  # Seconds before a replacement starts, and between a worker's checks that its parent lives.
_STOPS = (signal.SIGINT, signal.SIGTERM)


def supervise(count: int, work: Work, on_start: OnStart, on_stop: Callable[[], None]) -> None:
    """Workers are forked, so that they share the loaded code. No thread may have been started yet.

    If one of the first workers cannot start, its error is raised here.
    """
    if "fork" not in multiprocessing.get_all_start_methods():
        raise UsageError("This system cannot fork workers. Run several bridges on one --data instead.")
    workers: list[BaseProcess] = []

    def start(report: _Report) -> None:
        worker = multiprocessing.get_context("fork").Process(target=_run, args=(work, report, os.getpid()))
        # Python ignores what a signal raises in a fork's hooks, so the worker takes signals only after them.
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
        try:
            worker.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        workers.append(worker)

    try:
        pipes = []
        for _ in range(count):
            reader, writer = multiprocessing.Pipe(duplex=False)
            pipes.append(reader)
            with writer:
                start(writer.send)
        reports = [_await_start(reader) for reader in pipes]
        on_start(reports[0])
        while True:
            wait([worker.sentinel for worker in workers])
            time.sleep(_PAUSE)
            for worker in [each for each in workers if not each.is_alive()]:
                log.warning("Worker %s ended with status %s, and is replaced.", worker.pid, worker.exitcode)
                workers.remove(worker)
                start(_log_failure)
    finally:
        on_stop()
        for worker in multiprocessing.active_children():
            worker.terminate()
        for worker in multiprocessing.active_children():
            worker.join()


def _log_failure(report: list[str] | Error) -> None:
    if isinstance(report, Error):
        log.error("A worker cannot start. %s", report)


def _await_start(reader: Connection) -> list[str]:
    try:
        report: list[str] | Error = reader.recv()
    except EOFError:
        raise Error("A worker ended while it was starting. The log above may say why.") from None
    if isinstance(report, Error):
        raise report
    return report


def _run(work: Work, report: _Report, parent: int) -> None:
    def end_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_PAUSE)
        os.kill(os.getpid(), signal.SIGTERM)

    with until_stopped():
        threading.Thread(target=end_with_the_parent, daemon=True).start()
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
            work(report)
        except Error as error:
            report(error)
        finally:
            signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)  # It is ending already.

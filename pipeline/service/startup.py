"""Waits for Kafka at the start, as a service that is started beside it must."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from pipeline.core.clock import SystemClock
from pipeline.core.errors import UnavailableError
from pipeline.core.pacing import Outage
from pipeline.kafka.cluster import Cluster

T = TypeVar("T")
_RETRY_SECONDS = 0.2


def once_kafka_answers(cluster: Cluster, task: str, prepare: Callable[[], T]) -> Future[T]:
    """Tries `prepare` until it gives a result, or an error that waiting cannot cure.

    Nobody joins its thread, so a request that hangs holds up neither probes nor a shutdown.
    """
    outcome: Future[T] = Future()
    outage = Outage(task, SystemClock())

    def keep_trying() -> None:
        while not outcome.done():
            try:
                cluster.await_answer(patient=False)
                result = prepare()
            except UnavailableError as error:
                outage.failed(error)
                time.sleep(_RETRY_SECONDS)
            except BaseException as failure:
                outcome.set_exception(failure)
            else:
                outage.ended()
                outcome.set_result(result)

    threading.Thread(target=keep_trying, name="start-up", daemon=True).start()
    return outcome

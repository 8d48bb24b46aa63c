"""Waits for Kafka at the start, as a service that is started beside it must."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from pipeline.core.clock import Clock
from pipeline.core.errors import UnavailableError
from pipeline.core.pacing import Outage
from pipeline.kafka.cluster import Cluster

_RETRY_SECONDS = 0.2


def once_kafka_answers(
    cluster: Cluster, activity: str, prepare: Callable[[], None], clock: Clock
) -> Future[None]:
    """Tries `prepare` on a thread of its own until it succeeds, or fails in a way that waiting cannot cure.

    Nobody joins that thread, so a request that hangs holds up neither probes nor a shutdown.
    """
    outcome: Future[None] = Future()
    outage = Outage(activity, clock)

    def keep_trying() -> None:
        while not outcome.done():
            try:
                cluster.await_answer(patient=False)
                prepare()
            except UnavailableError as error:
                outage.failed(error)
                clock.sleep(_RETRY_SECONDS)
            except BaseException as failure:
                outcome.set_exception(failure)
            else:
                outage.ended()
                outcome.set_result(None)

    threading.Thread(target=keep_trying, name="start-up", daemon=True).start()
    return outcome

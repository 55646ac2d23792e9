"""`ringwatch run`: starting the service, and stopping it on a signal."""

import gc
import logging
import signal
import sys
import threading
from contextlib import ExitStack
from functools import partial

from pipeline.broker.drivers import broker_for, checked_settings
from pipeline.common.errors import RunError
from pipeline.common.memory_limit import MemoryLimit
from pipeline.decoding.messages import schemas_for
from pipeline.engine.placement import Placement, engines
from pipeline.engine.warm_up import warm_up
from pipeline.service.http import serving
from pipeline.service.loop import Service
from pipeline.service.reloading.rule_reloader import RuleReloader
from pipeline.service.status import Status, StoppedError
from pipeline.service.warm_up import warm_up_reading
from pipeline.settings.config import Config
from pipeline.telemetry.logs import start_logging, unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_OBJECTS_PER_COLLECTION = 10_000


def serve(config: Config, placement: Placement) -> None:
    """Run the service until SIGTERM or SIGINT. A second signal ends the process at once."""
    kafka = checked_settings(config, "run")
    placement.check_for_service(config)
    api, api_tls = config.settings.api, config.api_tls()
    schemas_for(config)  # This raises now, and not at the first record, if a schema file cannot be used.
    start_logging(config.settings.log, [*kafka.secrets(), *(api.secrets() if api else ())])
    status, metrics = Status(), Metrics()
    threading.excepthook = partial(_report_dead_thread, status)
    metrics.watch_memory(MemoryLimit(config.settings.memory_limit))
    broker = broker_for(kafka)
    reloader = RuleReloader(config, broker, metrics)

    def stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        status.stop()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    signal.signal(signal.SIGHUP, lambda _number, _frame: reloader.ask_to_reload())
    with serving(config.settings.metrics, metrics.registry, status) as port, ExitStack() as opened:
        host = config.settings.metrics.host
        log.info("serving /metrics, /healthz, /readyz and /active on %s:%d", host, port)
        log.info("delivering %s, through %s", kafka.delivery.replace("-", " "), kafka.driver)
        opened.callback(reloader.close)
        questions = None
        if api:
            from pipeline.api.server import serving_questions  # Slow to import.

            questions = opened.enter_context(serving_questions(api, api_tls, status, metrics))
        status.report("loop", "loading the search kernels")
        with status.computing():
            warm_up(
                partial(log.info, "compiling the kernels that this needs, which can take a minute"),
                paths=bool(api),
            )
            warm_up_reading()
        warn, limit = partial(log.warning, "%s"), config.settings.memory_limit
        try:
            with engines(placement, limit, warn, status.keep_waiting) as new_engine:
                if questions:  # Their window has to be in this process, as `check_for_service` has seen to.
                    new_engine = partial(questions.new_engine, threads=placement.threads)
                _keep_collections_short()
                Service(kafka, broker, reloader, new_engine, status, metrics, questions).run()
        except RunError as error:
            log.error("%s", error)
            sys.exit(1)
        except StoppedError:
            log.info("stopped while waiting; whatever was not committed will be read again")
        else:
            log.info("stopped")


def _keep_collections_short() -> None:
    """The garbage collector stops every thread, for a time that grows with the objects that it looks at."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


def _report_dead_thread(status: Status, death: threading.ExceptHookArgs) -> None:
    """The service cannot be trusted without any one of its threads, so it ends, to be restarted."""
    error, name = death.exc_value, death.thread.name if death.thread else "unnamed"
    if isinstance(error, RunError):
        status.fail(str(error))
    elif error:
        status.fail(f"the thread {name} has died of {unexpected(error)}")

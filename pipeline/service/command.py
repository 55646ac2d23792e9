"""`ringwatch run`."""

import gc
import logging
import signal

from pipeline.engine import warm_up
from pipeline.errors import ConfigError, Fault, Place
from pipeline.service.http import serving
from pipeline.service.logs import start_logging
from pipeline.service.loop import Service
from pipeline.service.metrics import Metrics
from pipeline.service.rulebook import Rulebook
from pipeline.service.status import Status, StoppedError
from pipeline.settings.config import Config

log = logging.getLogger(__name__)


def serve(config: Config, threads: int | None) -> None:
    """Returns after SIGTERM or SIGINT. A second signal ends the process at once."""
    if (kafka := config.settings.kafka) is None:
        cause = "`ringwatch run` needs a kafka section, with bootstrap_servers and topic"
        raise ConfigError(Fault(Place(config.document.file), cause))
    start_logging()
    status, metrics = Status(), Metrics()
    rulebook = Rulebook(config, metrics)

    def stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        status.stop()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    signal.signal(signal.SIGHUP, lambda _number, _frame: rulebook.ask_to_reload())
    with serving(config.settings.metrics, metrics.registry, status) as port:
        log.info("serving /metrics, /healthz and /readyz on %s:%d", config.settings.metrics.host, port)
        status.obstacle = "loading the search kernels"
        with status.computing():
            warm_up(config, lambda: log.info("compiling the search kernels, which takes under a minute"))
        gc.freeze()  # A full collection of all that has been imported would show in the 99.9th percentile.
        try:
            Service(kafka, rulebook, threads, status, metrics).run()
        except StoppedError:
            log.info("stopped while waiting; whatever was not committed will be read again")
        else:
            log.info("stopped")

"""Turns the run loop, and between its steps attends to the link, new models and the watchdog."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from velle_device.link.server import LinkServer
from velle_device.messages import State
from velle_device.runtime.loop import Runtime
from velle_device.runtime.requests import Requests
from velle_device.runtime.views import make_tick
from velle_device.service.watchdog import Watchdog
from velle_device.store.models import ModelStore
from velle_shared.errors import VelleError

log = logging.getLogger(__name__)


def serve(runtime: Runtime, store: ModelStore | None, link: LinkServer | None, finished: Callable[[], bool]) -> None:
    """With a `store`, the models follow what is flashed to it."""
    requests, watchdog = Requests(runtime), Watchdog()
    for step_uv in runtime.steps():
        if link:
            runtime.acting.attended = link.watched
            if runtime.acting.attended and step_uv is not None:
                link.publish(make_tick(runtime, step_uv))
            link.serve(requests.obey, requests.status, requests.gone)
        if store and step_uv is not None and runtime.t % 1 == 0 and store.changed():
            take_current_models(runtime, store)
        if step_uv is not None and runtime.t % 1 == 0 and runtime.source.live:
            now = time.localtime()
            runtime.acting.talker.turns.set_night(runtime.turn_settings.is_night(60 * now.tm_hour + now.tm_min))
        watchdog.pet()
        if finished():
            break
    runtime.reporter.emit(State(runtime.t, "stopped"))


def take_current_models(runtime: Runtime, store: ModelStore) -> None:
    try:
        runtime.use(store.current())
        runtime.reporter.problem(runtime.t, "model", None)
    except VelleError as error:
        runtime.reporter.problem(runtime.t, "model", f"The current model can't be used here. {error}")
        if not runtime.decoding.bundles:
            _take_earlier_models(runtime, store)


def _take_earlier_models(runtime: Runtime, store: ModelStore) -> None:
    """After a restart, an older model that fits is better than no voice."""
    with suppress(VelleError):
        for bundles in store.earlier():
            with suppress(VelleError):
                runtime.use(bundles)
                return


@contextmanager
def open_link(home: Path, live: bool) -> Iterator[LinkServer | None]:
    """Decoding needs no link, so one that can't be opened only costs `status` and the console."""
    try:
        if live:
            home.mkdir(parents=True, exist_ok=True)
        link = LinkServer(home)
    except OSError as error:
        if live:
            reason = "another device is running there" if isinstance(error, BlockingIOError) else error.strerror
            log.warning("`status` and the console won't find this run in %s: %s.", home, reason)
        link = None
    if link is None:
        yield None
        return
    with closing(link):
        yield link

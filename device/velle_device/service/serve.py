"""Starts the run loop, and between its steps attends to the link, new models and settings, and the watchdog."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from msgspec import Struct

from velle_device.control.requests import Requests
from velle_device.control.server import LinkServer
from velle_device.core.messages import State
from velle_device.languages import _
from velle_device.outputs import check_outputs
from velle_device.runtime.loop import Runtime
from velle_device.runtime.settings import SettingsFile
from velle_device.service.watchdog import Watchdog
from velle_device.sources import open_source
from velle_device.sources.live import LiveSource
from velle_device.storage.changes import finish_restore
from velle_device.storage.home import home_problem, make_private
from velle_device.storage.models import ModelStore
from velle_shared.bundle import Bundle
from velle_shared.core.errors import VelleError

_log = logging.getLogger(__name__)


def serve(
    runtime: Runtime,
    store: ModelStore | None,
    link: LinkServer | None,
    finished: Callable[[], bool],
    settings: SettingsFile | None = None,
) -> None:
    """With a `store`, the models follow what is flashed to it. With `settings`, a client may have them read again."""
    requests = Requests(runtime, partial(reload_settings, runtime, settings, store) if settings else None)
    watchdog = Watchdog()
    for step_uv in runtime.steps():
        if link:
            runtime.attended = link.watched
            if runtime.attended and step_uv is not None:
                link.publish(requests.tick(step_uv))
            link.serve(requests.obey, requests.status, requests.gone)
        if step_uv is not None and runtime.t % 1 == 0:
            _each_second(runtime, store, settings)
        if step_uv is None and isinstance(runtime.source, LiveSource):
            runtime.source.set_relaxed(runtime.can_wait)
        watchdog.pet()
        if finished():
            break
    if runtime.ended and not runtime.source.live:
        runtime.conversation.forget()
    runtime.reporter.emit(State(runtime.t, "stopped"))


def _each_second(runtime: Runtime, store: ModelStore | None, settings: SettingsFile | None) -> None:
    # Whoever began an unfinished restore has gone, and will not tell the device.
    if settings and finish_restore(settings.home, wait=False):
        try:
            reload_settings(runtime, settings, store, forgiving=True)
        except VelleError as error:
            runtime.reporter.problem(runtime.t, "settings", str(error))
    if store and store.changed():
        take_current_models(runtime, store)
    if runtime.source.live:
        now = time.localtime()
        runtime.conversation.backoff.night = runtime.settings.turns.is_night(60 * now.tm_hour + now.tm_min)


@contextmanager
def open_device(
    file: SettingsFile, bundles: Sequence[Bundle], emit: Callable[[Struct], None], speed: float, wait: bool
) -> Iterator[tuple[Runtime, LinkServer | None]]:
    """With `wait` nobody is there to mend a mistake, so it falls back to the last good settings or the defaults."""
    link: LinkServer | None = None

    def tell(message: Struct) -> None:
        emit(message)
        if link:
            link.publish(message)

    with ExitStack() as stack:
        runtime, fault = _start(file, bundles, tell, speed, wait)
        stack.callback(lambda: runtime.source.close())
        link = _open_link(file, stack, runtime.source.live or wait)
        stack.enter_context(closing(runtime))
        if fault:
            _log.warning("%s%s", fault, " Earlier settings are used until that is mended." * wait)
            spoken = _("The settings could not be read, so I am using earlier ones.")
            runtime.reporter.problem(0.0, "settings", fault, spoken if wait or file.stored.is_gone else "")
        else:
            file.stored.keep_as_good()
        if runtime.source.live or wait:
            make_private(file.home)
            spoken = _("I can't save anything, but you can still talk.")
            runtime.reporter.problem(0.0, "home", home_problem(file.home), spoken)
        runtime.conversation.restore()
        yield runtime, link


def _start(
    file: SettingsFile, bundles: Sequence[Bundle], emit: Callable[[Struct], None], speed: float, wait: bool
) -> tuple[Runtime, str | None]:
    """The runtime, and what was wrong with the settings file if it had to do without."""
    faults: list[str] = []
    for settings in file.candidates(faults) if wait else [file.read()]:
        with ExitStack() as unless_started:
            source = unless_started.enter_context(closing(open_source(settings.source, speed, wait)))
            try:
                runtime = Runtime(source, bundles, settings, file.home, emit, forgiving=wait)
            except VelleError as error:
                faults.append(str(error))
                continue
            if not wait:
                unless_started.enter_context(closing(runtime))
                check_outputs(settings.outputs, runtime.decoding.commands, runtime.talker.actions)
            unless_started.pop_all()
            return runtime, next(iter(faults), None) or file.stored.loss()
    raise VelleError(faults[0])


def _open_link(file: SettingsFile, stack: ExitStack, needed: bool) -> LinkServer | None:
    """Decoding needs no link, so one that can't be opened only costs `status` and the console."""
    try:
        return stack.enter_context(closing(LinkServer(file.home, needed)))
    except OSError as error:
        if needed:
            reason = "another device is running there" if isinstance(error, BlockingIOError) else error.strerror
            _log.warning("`status` and the console won't find this run in %s: %s.", file.home, reason)
        return None


def reload_settings(runtime: Runtime, file: SettingsFile, store: ModelStore | None, forgiving: bool) -> None:
    """If the file is refused, the device goes on as it was. `forgiving` is for a restore, which changes models too."""
    settings, former = file.read(), runtime.source
    with ExitStack() as stack:
        if store and forgiving:
            runtime.use(())
        if store and (forgiving or "model" in runtime.reporter.problems):
            stack.callback(take_current_models, runtime, store)
        # A board that is waited for is not touched until its first read, so the former one need not let go yet.
        source = former if settings.source == runtime.settings.source else open_source(settings.source, wait=True)
        try:
            runtime.apply(settings, source, forgiving)
        finally:
            if source is not former:
                (former if runtime.source is source else source).close()
    # Whoever asks for the file to be read has meant it, however short it is.
    file.stored.keep_as_good()
    runtime.reporter.problem(runtime.t, "settings", file.stored.loss() if file.stored.is_gone else None)


def take_current_models(runtime: Runtime, store: ModelStore) -> None:
    """Says aloud whatever this changes for the wearer."""
    before, fault = runtime.decoding.commands, None
    try:
        runtime.use(store.current())
    except VelleError as error:
        fault = f"The current model can't be used here. {error}"
        if not runtime.decoding.bundles:
            _take_earlier_models(runtime, store)
    commands, report = runtime.decoding.commands, partial(runtime.reporter.problem, runtime.t)
    deaf = "" if commands else _("I have no model that works, so I can't hear you. Please open the console.")
    report("model", fault, deaf or _("The newest model can't be used, so I am using an earlier one."))
    report("damaged model", store.damage, deaf or _("A model is damaged, so I am using those that still work."))
    if before and not (commands or fault or store.damage):
        runtime.talker.announce(deaf)
    elif before and commands and set(commands) != set(before):
        runtime.talker.announce(_("Your commands are now: {commands}.").format(commands=", ".join(map(_, commands))))


def _take_earlier_models(runtime: Runtime, store: ModelStore) -> None:
    """After a restart, an older model that fits is better than no voice."""
    with suppress(VelleError):
        for bundles in store.earlier():
            with suppress(VelleError):
                runtime.use(bundles)
                return

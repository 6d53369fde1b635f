"""Kills flashes with SIGKILL, and prints the model that each left: `python flash_killer.py BUNDLE HOME`.

Each flash is a fork of this process, so that the kills fall within the flash and not within Python's start.
"""

import dataclasses
import itertools
import os
import random
import signal
import sys
import time
from pathlib import Path

from velle_device.storage.models import ModelStore
from velle_host.deployment.transfer import flash
from velle_shared.bundle import load_bundle, save_bundle

bundle, home = load_bundle(sys.argv[1]), Path(sys.argv[2])
numbers = itertools.count()


def die_at_line(n_lines):
    """Counts the lines that write to the disk, which a kill by the clock would seldom hit."""
    count = itertools.count()

    def trace(frame, event, arg):
        if not (frame.f_code.co_filename.endswith("atomic.py") or frame.f_code.co_name == "_switch"):
            return None
        if event == "line" and next(count) == n_lines:
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    sys.settrace(trace)


def attempt(way, after_s=None, at_line=None):
    """Returns how long the flash took, or None if it was killed."""
    old = [model.trained_on for model in ModelStore(home).current()]
    new = (str(next(numbers)),)
    save_bundle(dataclasses.replace(bundle, trained_on=new), home.with_suffix(".velle"))
    started_s = time.monotonic()
    if (child := os.fork()) == 0:
        if at_line is not None:
            die_at_line(at_line)
        flash(home.with_suffix(".velle"), home)
        os._exit(0)
    if after_s is not None:
        time.sleep(after_s)
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    took_s = time.monotonic() - started_s
    left = [model.trained_on for model in ModelStore(home).current()]
    print(way, status, "new" if left == [new] else "old" if left == old else "neither", flush=True)
    return None if status else took_s


span_s = min(attempt("whole") for _ in range(2))
chance = random.Random(0)
n_killed = 0
while n_killed < 50:
    n_killed += attempt("clock", after_s=chance.uniform(0, span_s)) is None
attempt("whole")
for line in itertools.count():
    if attempt("line", at_line=line):
        break
    # Leftovers would add lines to the next flash's clearing up.
    for scratch in home.rglob(".partial-*"):
        scratch.unlink()

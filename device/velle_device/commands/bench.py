"""Measure how much of this machine a model needs."""

import sys
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from velle_device.home import add_home_argument
from velle_device.program import add_json_argument, print_json
from velle_shared.errors import VelleError

_N_STEPS = 480


def add_arguments(parser: ArgumentParser) -> None:
    add_home_argument(parser)
    parser.add_argument("--model", type=Path, metavar="M.velle", help="default: the current one in --home")
    add_json_argument(parser)


def run(args: Namespace) -> None:
    import resource

    import numpy as np

    from velle_device.model import load_tested, open_pipeline
    from velle_device.store.models import ModelStore
    from velle_shared.filtering.resample import Stepper
    from velle_shared.stage import STEP_S

    bundles = [load_tested(args.model)] if args.model else ModelStore(args.home).current()
    if not bundles:
        raise VelleError(f"No model is installed in {args.home}. Run `velle flash`, or give --model.")
    test = bundles[0].self_test
    pipeline = open_pipeline(bundles[0], test.rate_hz)
    stepper = Stepper(len(test.samples_uv), test.rate_hz)
    # The self-test's few seconds of the wearer, played forward and back so that they join without a jump.
    there_and_back_uv = np.hstack((test.samples_uv, test.samples_uv[:, ::-1]))
    steps_ms: list[float] = []
    while len(steps_ms) < _N_STEPS:
        for step_uv in stepper.split(there_and_back_uv):
            began = time.thread_time()
            list(pipeline.push(step_uv))
            steps_ms.append(1000 * (time.thread_time() - began))
    mean_ms, slow_ms = float(np.mean(steps_ms)), float(np.percentile(steps_ms, 99))
    share = mean_ms / 1000 / STEP_S
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    if args.json:
        print_json({"step_ms": mean_ms, "p99_ms": slow_ms, "core_share": share, "memory_mb": memory_mb})
    else:
        print(
            f"A step takes {mean_ms:.2f} ms ({slow_ms:.2f} ms at the 99th percentile), which is {share:.1%} of a core."
        )
        print(f"Memory: {memory_mb:.0f} MB.")

"""Checks that a bundle of every decoder loads and passes its self-test on LiteRT and on tflite-runtime 2.14.

    python -m tools.check_runtimes FOLDER

The older runtime gets an environment of its own, with NumPy 1 and no LiteRT. It needs Python 3.11.
"""

import json
import sys
from pathlib import Path

from tools.portable import BUILTINS, PROJECT, call, parse_arguments, small_bundle, uv
from velle_host.decoders import DECODERS

_SELF_TEST = """
import json, sys
import numpy as np
from velle_device.core.model import open_pipeline, run_self_test
from velle_shared import VelleError, load_bundle

try:
    bundle = load_bundle(sys.argv[1])
    run_self_test(bundle, "It")
except VelleError as error:
    print(json.dumps([False, str(error)]))
else:
    assert sys.argv[2] + ".interpreter" in sys.modules, "another runtime was used"
    test = bundle.self_test
    found = [step.probabilities for step in open_pipeline(bundle, test.rate_hz).push(test.samples_uv)]
    print(json.dumps([True, f"passes, within {abs(np.array(found) - test.probabilities).max():.3f}"]))
"""


def old_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not python.exists():
        uv("venv", "--python", "3.11", folder)
    uv("pip", "install", "--python", python, "tflite-runtime==2.14.0", "numpy<2", "msgspec")
    uv("pip", "install", "--python", python, "--no-deps", "--reinstall-package", "velle", PROJECT)
    return python


def main() -> int:
    args = parse_arguments(__doc__, [*DECODERS, *BUILTINS])
    pythons = {"ai_edge_litert": Path(sys.executable), "tflite_runtime": old_python(args.folder / "tflite-runtime")}
    print("| Decoder | LiteRT | tflite-runtime 2.14 |\n|---|---|---|")
    all_pass = True
    for decoder in args.decoders:
        path = small_bundle(decoder, args.folder)
        results = [json.loads(call(python, "-I", "-c", _SELF_TEST, path, name)) for name, python in pythons.items()]
        all_pass &= all(passes for passes, _ in results)
        print(f"| `{decoder}` | {' | '.join(words for _, words in results)} |", flush=True)
    return 0 if all_pass else 1


if __name__ == "__main__":
    sys.exit(main())

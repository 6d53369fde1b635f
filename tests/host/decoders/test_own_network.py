"""A researcher's own network, from the manual's example to the device, and every way in which it can be wrong."""

import json
import re
import subprocess
import sys
import threading
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from scipy.special import softmax

from tests.host.wearers import ELECTRODES, RATE_HZ, cued, velle_here
from tests.support import assert_refused, device, messages, succeeded, write_edf
from velle_device.core.model import Model
from velle_host import VelleClassifier, compare, evaluate, export, flash, train
from velle_host.decoders import choose_decoder
from velle_host.decoders.quantize import keras
from velle_host.evaluation.comparison.fits import method_key
from velle_host.training import trainer
from velle_host.training.options import TrainOptions
from velle_host.training.prepare import prepare
from velle_shared import VelleError, load_bundle, save_bundle

EXAMPLE, OPENING = re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/networks.md").read_text(), re.S
)
RUNS = [cued(seed, "ab" * 4, strength=8) for seed in (1, 2, 3)]
QUICK = {"cleaner": "none", "window_s": 0.5}
layers, ops = keras.layers, keras.ops


def around(middle, head=None):
    """A `build` with these layers between a convolution and a head."""

    def build(input_shape, n_classes):
        window = keras.Input(input_shape)
        hidden = layers.Flatten()(middle(layers.Conv1D(4, 1)(window)))
        return keras.Model(window, layers.Dense(n_classes, activation=head)(hidden))

    return build


def small(input_shape, n_classes):
    stack = [layers.Conv1D(8, 3, activation="relu"), layers.GlobalAveragePooling1D(), layers.Dense(n_classes)]
    return keras.Sequential([keras.Input(input_shape), *stack])


class Subclassed(keras.Model):
    def __init__(self, n_classes, unroll, **options):
        super().__init__(**options)
        self.pooling, self.head = layers.MaxPooling1D(16), layers.Dense(n_classes)
        self.recurrent = layers.SimpleRNN(4, unroll=unroll)

    def get_config(self):
        return {"n_classes": self.head.units, "unroll": self.recurrent.unroll}

    def call(self, window):
        return self.head(self.recurrent(self.pooling(window)))


def key_of(decoder):
    return method_key(prepare(RUNS[:1], TrainOptions(decoder=choose_decoder(decoder), **QUICK))[1])


@pytest.fixture(scope="module")
def run_path(tmp_path_factory):
    return write_edf(RUNS[0], tmp_path_factory.mktemp("runs") / "run.edf")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The manual's example, trained by the command. Its file is gone afterwards."""
    folder = tmp_path_factory.mktemp("private-folder")
    (folder / "mine.py").write_text(f"{EXAMPLE}\nprint('loaded')\n")
    paths = [write_edf(run, folder / f"{run.name}.edf") for run in RUNS]
    flags = ["--decoder", f"{folder}/mine.py:build", "--cleaner", "none", "--window", 0.5, "--set", "updates=150"]
    assert json.loads(succeeded(velle_here("train", *paths, *flags, "-o", folder / "m.velle", "--json")))["n_trials"]
    (folder / "mine.py").unlink()
    return folder / "m.velle"


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.setattr(trainer, "choose_and_fit", lambda *_: pytest.fail("Training began."))


def test_the_manuals_example_is_scored_flashed_and_run_without_its_file(trained, tmp_path):
    unseen = cued(4, "ab" * 4, strength=8)
    result = evaluate(load_bundle(trained), unseen)
    assert result.accuracy >= 7 / 8
    flash(trained, tmp_path / "home")
    source = f"file:{write_edf(unseen, tmp_path / 'unseen.bdf')}"
    printed = succeeded(device("run", "--home", tmp_path / "home", "--source", source, "--speed", 0))
    assert [line["label"] for line in messages(printed, "command")] == [one.label for one in result.commands] != []


def test_plain_keras_opens_the_export_and_agrees_with_the_int8_model(trained, tmp_path):
    assert export(trained, tmp_path / "exported").remarks == ()
    np.save(tmp_path / "in.npy", windows := np.random.default_rng(0).standard_normal((16, 32, 4)))
    script = f"""import sys; sys.modules.update(velle_host=None, velle_shared=None, velle_device=None)\n{OPENING}
import numpy; numpy.save("out.npy", keras.saving.load_model("exported/model.keras")(numpy.load("in.npy")))"""
    assert "LSTM" in succeeded(
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    )
    quantized = list(map(Model((tmp_path / "exported/model.tflite").read_bytes()), windows))
    assert np.abs(softmax(np.load(tmp_path / "out.npy"), axis=1) - quantized).mean() < 0.05


def test_the_bundle_names_the_network_and_no_path(trained):
    assert load_bundle(trained).decoder == "own:mine.build"
    with zipfile.ZipFile(trained) as bundle, zipfile.ZipFile(bundle.open("model.keras")) as network:
        content = b"".join(archive.read(name) for archive in (bundle, network) for name in archive.namelist())
    assert b"private-folder" not in content
    assert sys.prefix.encode() not in content


def test_a_function_cannot_take_a_built_in_name():
    def switch(input_shape, n_classes):
        return small(input_shape, n_classes)

    assert choose_decoder(switch) == "own:switch"


@pytest.mark.parametrize("name", ["own:trap.build", "trap.py:build", "own:trap.py:build", "trap:build", "trap"])
def test_the_name_in_a_bundle_is_never_run(trained, run_path, name, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("open('sprung', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    save_bundle(replace(load_bundle(trained), decoder=name), "old.velle")
    assert_refused(velle_here("train", run_path, "--from", "old.velle", "-o", "new.velle"), name, "Leave out --from")
    succeeded(velle_here("export", "old.velle", "-o", "out"))
    assert not (tmp_path / "sprung").exists()


def test_worker_processes_fit_a_file_with_its_neighbour_and_a_closure(tmp_path):
    (tmp_path / "neighbour.py").write_text("WIDTH = 8")
    (tmp_path / "mine.py").write_text(
        "import keras\nfrom neighbour import WIDTH\nL = keras.layers\nbuild = lambda shape, n: keras.Sequential("
        "[keras.Input(shape), L.Conv1D(WIDTH, 3, activation='relu'), L.GlobalAveragePooling1D(), L.Dense(n)])"
    )
    table = compare(
        RUNS[:2],
        decoders=[f"{tmp_path}/mine.py:build", around(lambda x: x)],
        cleaners="none",
        windows_s=[0.5],
        settings={"updates": 100},
        folds=2,
        jobs=2,
        cache=tmp_path / "cache",
        results=tmp_path,
        plots=tmp_path,
    )
    get_reusable_executor(reuse=True).shutdown()
    results = {row.decoder: row.result for row in table.rows}
    assert results["own:mine.build"].accuracy > 0.8
    assert [len(losses) for losses in results["own:build"].losses] == [100, 100]
    assert "own:mine.build" in (tmp_path / "learning-curves.svg").read_text()


def test_the_cache_tells_an_edit_of_the_file_or_its_neighbour_from_a_second_reading(tmp_path):
    path, keys = tmp_path / "mine.py", []
    text = (
        "import keras, sizes\nL = keras.layers\n"
        "build = lambda shape, n: keras.Sequential([L.AveragePooling1D(sizes.POOL), L.Flatten(), L.Dense(n)])"
    )
    for own, pool in ((text, 8), (text, 8), (text.replace("Average", "Max"), 8), (text, 16)):
        path.write_text(own)
        (tmp_path / "sizes.py").write_text(f"POOL = {pool}")
        keys.append(key_of(f"{path}:build"))
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


def test_the_cache_tells_functions_apart_that_have_the_same_text():
    assert key_of(around(lambda x: layers.Dropout(0.1)(x))) != key_of(around(lambda x: layers.Dropout(0.2)(x)))


def test_a_function_that_cannot_travel_is_told_to_stay(tmp_path):
    def build(input_shape, n_classes, lock=threading.Lock()):  # noqa: B008
        return small(input_shape, n_classes)

    with pytest.raises(VelleError, match="jobs=1"):
        compare(RUNS, decoders=build, cleaners="none", jobs=2, cache=tmp_path)
    get_reusable_executor(reuse=True).shutdown()


def test_the_estimator_takes_a_function_and_a_subclassed_model():
    run, labels = RUNS[0], list("ab" * 4)
    epochs = [run.crop(event.onset_s, event.onset_s + 3).samples_uv for event in run.events if event.label != "rest"]
    signal = {"rate_hz": RATE_HZ, "electrodes": ELECTRODES, "settings": {"updates": 100, "learning_rate": 0.03}}
    estimator = VelleClassifier(decoder=lambda shape, n: Subclassed(n, True), **signal, **QUICK).fit(epochs, labels)
    assert estimator.score(epochs, labels) >= 7 / 8


@pytest.mark.parametrize(
    ("text", "given", "words"),
    [
        ("", "absent.py:build", "Can't read absent.py"),
        ("", "mine.py", "as in mine.py:build"),
        ("", "mine.py:build", "has no function"),
        ("def built(a, b): ...", "mine.py:build", "Did you mean 'built'"),
        ("\ndef build(:", "mine.py:build", "line 2: SyntaxError"),
        ("\n\nimport absent", "mine.py:build", "line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)", "mine.py:build", "line 1: SystemExit"),
        ("build = 3", "mine.py:build", "of the type int"),
        ("def build(): ...", "mine.py:build", "two arguments"),
        ("def build(a, b):\n  1 / 0", "mine.py:build", "line 2: ZeroDivisionError"),
        ("def build(a, b): ...", "mine.py:build", "returned None"),
    ],
)
def test_a_wrong_file_gets_one_line(text, given, words, run_path, tmp_path, monkeypatch, no_training):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(text)
    assert_refused(velle_here("train", run_path, "--decoder", given, "-o", "m.velle"), words)


def frozen(input_shape, n_classes):
    model = small(input_shape, n_classes)
    model.trainable = False
    return model


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda shape, n: small(shape[::-1], n), r"takes \(None, 4, 32\), and the windows are \(None, 32, 4\)"),
        (lambda shape, n: small(shape, n - 1), r"must give \(8, 3\)"),
        (lambda shape, n: keras.Sequential([layers.Conv2D(n, 3)]), "fails for the input_shape"),
        (around(lambda x: x, "softmax"), "must give logits"),
        (around(lambda x: x, "sigmoid"), "must give logits"),
        (frozen, "no trainable weights"),
        (around(ops.log), "NaN"),
        (around(lambda x: layers.LSTM(2)(x)), "lstm.*unroll=True"),
        (around(lambda x: keras.Sequential([layers.Bidirectional(layers.GRU(2))])(x)), "gru.*unroll=True"),
        (lambda shape, n: Subclassed(n, False), "simple_rnn.*unroll=True"),
        (around(lambda x: layers.ELU()(x)), "needs ELU.*selu"),
        (around(ops.erf), "needs Erf"),
        (around(lambda x: x / (ops.abs(x) + 1)), "needs DIV"),
        (around(lambda x: layers.Lambda(lambda y: y + y)(x)), "holds no code"),
        (3, "of the type int"),
    ],
)
def test_a_wrong_network_is_refused_before_any_training(build, words, no_training):
    with pytest.raises(VelleError, match=words) as refusal:
        train(RUNS[0], decoder=build, **QUICK)
    assert "\n" not in str(refusal.value)


def test_a_model_that_is_built_already_is_refused(no_training, tmp_path):
    model = small((32, 4), 3)
    with pytest.raises(VelleError, match="built already"):
        train(RUNS, decoder=model)
    with pytest.raises(VelleError, match="built already"):
        compare(RUNS, decoders=model, cache=tmp_path)
    with pytest.raises(VelleError, match="same weights each time"):
        train(RUNS, decoder=lambda shape, n: model, **QUICK)


def test_a_loss_that_becomes_nan_in_training_is_refused():
    class Overflowing(keras.constraints.Constraint):
        def __call__(self, weights):
            return weights * 1e30

    build = around(lambda x: layers.Dense(2, kernel_constraint=Overflowing())(x))
    with pytest.raises(VelleError, match="became NaN in training"):
        train(RUNS, decoder=build, settings={"updates": 5}, **QUICK)

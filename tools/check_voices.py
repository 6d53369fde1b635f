"""Checks that speech recognition understands the default phrases, from espeak-ng and from Piper.

    pip install torch transformers jiwer
    python -m tools.check_voices $VELLE_VOICES/en_US-ljspeech-medium.onnx

Each phrase is written to a WAV file as the device writes it, and Whisper transcribes it with no hint of the phrases.
The check fails if a voice has more than 15% word errors. Whisper is downloaded once. It is no human listener.
"""

import argparse
import sys
import wave
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

import numpy as np
from scipy.signal import resample_poly

from velle_device.communication.page_sets.files import daily_needs
from velle_device.communication.selection.menu import board_phrases
from velle_device.voice.settings import SpeechSettings
from velle_device.voice.voice import Voice
from velle_shared.core.errors import VelleError

MOST_WORD_ERRORS = 0.15
_WHISPER_HZ = 16_000


def recordings(voice_name: str, phrases: Sequence[str], folder: Path) -> list[Path]:
    voice, paths = Voice(SpeechSettings(voice=voice_name, wav_dir="wav"), folder, "en"), []
    try:
        for phrase in phrases:
            path, done = voice.say(phrase), Event()
            voice.later(done.set)
            # espeak-ng stands in for a Piper that fails, and must not be scored as Piper.
            if not (done.wait(120) and path) or voice.problem:
                raise VelleError(voice.problem or f"{phrase!r} was not spoken. Is espeak-ng installed?")
            paths.append(Path(path))
    finally:
        voice.close()
    return paths


def recognizer(model: str) -> tuple[Callable[[Path], str], Callable[[str], str]]:
    """Transcribes a file; and puts a text in Whisper's standard form, in which "I'm" is "i am"."""
    transformers = import_module("transformers")
    transformers.logging.set_verbosity_error()
    processor = transformers.WhisperProcessor.from_pretrained(model)
    whisper = transformers.WhisperForConditionalGeneration.from_pretrained(model)

    def transcribe(path: Path) -> str:
        with wave.open(str(path)) as file:
            samples = np.frombuffer(file.readframes(file.getnframes()), "<i2") / 2**15
            samples = resample_poly(samples, _WHISPER_HZ, file.getframerate())
        features = processor(samples, sampling_rate=_WHISPER_HZ, return_tensors="pt").input_features
        tokens = whisper.generate(features, language="en", task="transcribe", max_new_tokens=30)
        return processor.batch_decode(tokens, skip_special_tokens=True)[0].strip()

    return transcribe, processor.tokenizer.normalize


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("piper", type=Path, metavar="VOICE.onnx", help="an English Piper voice")
    parser.add_argument("--model", default="openai/whisper-base", help="a name or folder (default: %(default)s)")
    args = parser.parse_args()
    phrases, worst = board_phrases(daily_needs("en")), 0.0
    with TemporaryDirectory() as folder:
        try:
            jiwer = import_module("jiwer")
            voices = {"espeak-ng": "", args.piper.stem: str(args.piper.absolute())}
            spoken = {name: recordings(voice, phrases, Path(folder, name)) for name, voice in voices.items()}
            transcribe, normalize = recognizer(args.model)
        except ImportError as error:
            parser.error(f"{error}. Run: pip install torch transformers jiwer")
        except (OSError, VelleError) as error:
            parser.error(str(error))
        for name, paths in spoken.items():
            heard = list(map(transcribe, paths))
            errors = jiwer.wer(list(map(normalize, phrases)), list(map(normalize, heard)))
            wrong = [pair for pair in zip(phrases, heard, strict=True) if normalize(pair[0]) != normalize(pair[1])]
            print(f"{name}: {len(phrases) - len(wrong)} of {len(phrases)} phrases exact, {errors:.1%} word errors")
            print("".join(f"  {said!r} was heard as {taken!r}\n" for said, taken in wrong), end="", flush=True)
            worst = max(worst, errors)
    sys.exit(worst > MOST_WORD_ERRORS)


if __name__ == "__main__":
    main()

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from velle_device.core.model import run_self_test
from velle_shared import VelleError, load_bundle
from velle_shared.bundle import decode_bundle, encode_bundle
from velle_shared.bundle.members import decode_array


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def with_manifest(members, **changes):
    return {**members, "manifest.json": json.dumps({**json.loads(members["manifest.json"]), **changes})}


def test_a_bundle_is_stored_whole_and_its_arrays_are_plain(bundle_path):
    assert encode_bundle(load_bundle(bundle_path)) == bundle_path.read_bytes()
    arrays = [member for name, member in members_of(bundle_path).items() if name.endswith(".npy")]
    assert all(np.load(io.BytesIO(array), allow_pickle=False).size for array in arrays)


def test_zipping_the_members_again_changes_nothing(bundle_path, bundle):
    assert decode_bundle(zipped({"cleaner/": b"", **members_of(bundle_path)}), "x").model == bundle.model


@pytest.mark.parametrize(
    ("alter", "reason"),
    [
        (lambda m: {**m, "model.tflite": m["model.tflite"][:-1] + b"?"}, "model.tflite does not match its checksum"),
        (lambda m: {name: m[name] for name in m if name != "filter.npy"}, "filter.npy is missing"),
        (lambda m: with_manifest(m, decoder="other"), "manifest does not match its checksum"),
        (lambda m: with_manifest(m, format_version=3), "newer format version 3"),
        (lambda m: {**m, "../outside.npy": b""}, "not a plain name"),
        (lambda m: {**m, "/etc/outside": b""}, "not a plain name"),
        (lambda m: {**m, "bomb.npy": bytes(40_000_000)}, "more than the limit"),
        (lambda m: {**m, **{f"{n}.npy": b"" for n in range(200)}}, "the limit is 100"),
    ],
)
def test_an_altered_bundle_is_refused_with_the_reason(bundle_path, alter, reason):
    with pytest.raises(VelleError, match=reason):
        decode_bundle(zipped(alter(members_of(bundle_path))), "x")


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "huge.velle").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(VelleError, match="too large"):
        load_bundle(tmp_path / "huge.velle")


def test_a_pickled_array_is_refused():
    content = io.BytesIO()
    np.save(content, np.array([{}], dtype=object))
    with pytest.raises(VelleError, match="not a plain array"):
        decode_array(content.getvalue(), "x")


@settings(max_examples=300)
@given(changes=st.lists(st.tuples(st.integers(-900, 3000), st.integers(0, 255)), max_size=4), keep=st.floats(0, 4))
def test_damaged_bytes_give_the_same_bundle_or_a_refusal(bundle_path, changes, keep):
    original = bundle_path.read_bytes()
    content = bytearray(original)
    for place, value in changes:
        content[place] = value
    try:
        found = decode_bundle(bytes(content[: int(keep * len(content))]), "x.velle")
    except VelleError as error:
        found = str(error)
    assert found.startswith("x.velle ") if isinstance(found, str) else encode_bundle(found) == original


def test_the_self_test_notices_a_path_that_gives_other_answers(bundle):
    run_self_test(bundle, "x")
    swapped = replace(bundle.self_test, samples_uv=bundle.self_test.samples_uv[[1, 0, 4, 3, 2, 7, 6, 5]])
    with pytest.raises(VelleError, match="self-test"):
        run_self_test(replace(bundle, self_test=swapped), "x")

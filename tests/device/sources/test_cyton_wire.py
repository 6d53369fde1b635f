import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.boards import COUNT_UV, noise_uv
from velle_device.sources.cyton_wire import CYTON, DAISY, PacketDecoder, encode_packets


def packet(counter, first_pin=b"\0\0\0", end=0xC0):
    return bytes([0xA0, counter]) + first_pin + bytes(27) + bytes([end])


@pytest.mark.parametrize(
    ("raw", "microvolts"),
    [(b"\x7f\xff\xff", 187_500), (b"\x00\x00\x01", COUNT_UV), (b"\xff\xff\xff", -COUNT_UV), (b"\x80\0\0", -187_500)],
)
def test_a_sample_is_signed_and_big_endian(raw, microvolts):
    samples_uv, counts = PacketDecoder(CYTON).decode(packet(7, raw, end=0xCF))
    assert samples_uv[0, 0] == pytest.approx(microvolts, rel=1e-6)
    assert counts.tolist() == [7]


def test_a_daisy_sample_needs_its_even_packet_and_the_next():
    stream = [packet(1), packet(2, b"\0\0\x09"), packet(3, b"\0\0\x01"), packet(4), packet(7), packet(8)]
    samples_uv, counts = PacketDecoder(DAISY).decode(b"".join(stream))
    assert counts.tolist() == [2]
    assert samples_uv[[0, 8], 0] == pytest.approx([COUNT_UV, 9 * COUNT_UV])


@given(st.sampled_from([CYTON, DAISY]), st.lists(st.integers(0, 1400), max_size=20))
def test_the_split_of_the_bytes_does_not_matter(board, cuts):
    sent_uv = noise_uv(board, 0.16)
    data, decoder, cuts = (
        b"a reply$$$\xa0" + encode_packets(sent_uv, board, 250).tobytes(),
        PacketDecoder(board),
        sorted(cuts),
    )
    parts = [decoder.decode(data[start:end])[0] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    np.testing.assert_allclose(np.hstack(parts), sent_uv, atol=COUNT_UV, rtol=0)

from velle_shared.core.digest import sha256_hex


def test_the_digest_is_that_of_fips_180():
    assert sha256_hex(b"abc") == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"

"""The folder of keys, and the secrets that follow from it."""

import hmac
import shutil

import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.cli._doctor_radio import _keys_finding
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.io.key_files import read_node_keys, read_server_keys
from gnuradio.sumcomp.link.keys import KeyPair
from helpers import ROOT, command, refusal
from hypothesis import given
from hypothesis import strategies as st

from harness.emulated_rounds import EmulatedRounds


def test_the_agreement_and_the_stream_are_those_of_the_rfcs():
    """The figures are from section 6.1 of RFC 7748, and from appendix A.1 of RFC 8439."""
    own = bytes.fromhex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
    other = bytes.fromhex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f")
    point = bytes.fromhex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742")
    by_rfc_5869 = hmac.digest(hmac.digest(bytes(32), point, "sha256"), b"gr-sumcomp\1", "sha256")
    assert Secret.agreed(own, other).key == by_rfc_5869
    assert Secret(bytes(32)).stream(0, 8).hex() == "76b8e0ada0f13d90"
    assert Secret(bytes(32)).stream(64, 72).hex() == "9f07e7be5551387a"


@given(st.integers(0, 300), st.integers(0, 300))
def test_a_stream_is_the_same_wherever_it_is_cut(start, count):
    secret = Secret(bytes(range(32)))
    assert secret.stream(start, start + count) == secret.stream(0, 600)[start:][:count]


def test_contexts_that_read_alike_give_different_secrets():
    contexts = [(), ("",), ("a", 12), ("a1", 2), ("a", 1, 2), ("a12",)]
    assert len({Secret(b"key").derive(*each).key for each in contexts}) == len(contexts)


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_released_keys_serve_a_private_round(release, tmp_path):
    keys = shutil.copytree(ROOT / f"tests/released/keys-{release}", tmp_path / "keys")
    service = EmulatedRounds(2, keys=keys, private=True)
    service.start(0, 3), service.start(1, 4)
    assert [result.values for result in service.finish()] == [7, 7]


def test_each_host_needs_only_its_own_two_files(keys, tmp_path):
    for host, names in [("s", "server.key_secret node.key"), ("n", "node.key_secret server.key")]:
        (tmp_path / host).mkdir()
        for name in names.split():
            shutil.copy(keys / name, tmp_path / host)
    server, node = read_server_keys(tmp_path / "s"), read_node_keys(tmp_path / "n")
    assert server.shared_with_nodes()[0].key == node.shared_with_server().key
    assert repr(node.own.secret) not in repr(node)
    with pytest.raises(FileNotFoundError, match="node.key_secret is missing; the server needs"):
        read_node_keys(tmp_path / "s")


def test_the_nodes_secret_is_theirs_alone_and_the_same_for_each_spelling_of_their_key(keys):
    node, server = read_node_keys(keys), read_server_keys(keys)
    own = node.shared_among_nodes().key
    assert own != server.shared_with_nodes()[0].key
    assert own == node._replace(server=bytes(32)).shared_among_nodes().key
    assert own != read_node_keys(keys.parent / "other").shared_among_nodes().key
    ignored_bit = KeyPair(node.own.public, bytes([node.own.secret[0] ^ 1]) + node.own.secret[1:])
    assert own == node._replace(own=ignored_bit).shared_among_nodes().key


def test_secret_files_are_for_their_owner_alone_even_after_a_copy(keys, caplog):
    assert {path.stat().st_mode & 0o777 for path in keys.glob("*secret")} == {0o600}
    read_node_keys(keys)
    assert not caplog.text
    (keys / "node.key_secret").chmod(0o644)
    read_node_keys(keys)
    assert (keys / "node.key_secret").stat().st_mode & 0o777 == 0o600
    assert "node.key_secret was open to other users" in caplog.text


def with_another_digit(text):
    at = text.rindex('"') - 20
    return text[:at] + ("1" if text[at] == "0" else "0") + text[at + 1 :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "", "does not hold a CURVE key"),
        (lambda text: text[:-12], "does not hold a CURVE key"),
        (lambda text: text[:-5] + '~~~"', "does not hold a CURVE key"),
        (lambda text: text.replace("=", ""), "does not hold a CURVE key"),
        (lambda text: text + "#" * 70_000, "does not hold a CURVE key"),
        (lambda text: text.partition("secret-key")[0], "holds no secret key"),
        (with_another_digit, "are no pair|does not hold a CURVE key"),
    ],
)
def test_a_damaged_file_is_named(keys, damage, cause):
    path = keys / "node.key_secret"
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause) as raised:
        sumcomp.VectorNode(0, clock="free", keys=keys)
    assert str(path) in str(raised.value)


def test_a_folder_that_is_not_there_is_refused_with_free_clocks_too(tmp_path):
    line = refusal(
        "link", "--role", "node", "--node", 0, "--clock", "free", "--keys", tmp_path / "kyes"
    )
    assert "kyes is no folder" in line and "--make-keys" in line


def test_one_hosts_keys_do_not_keep_it_from_emulating_the_whole_link(keys):
    (keys / "node.key_secret").unlink()
    done = command("link", "--keys", keys, "--frames", 2, "--report", keys.parent / "run.html")
    assert "run without keys" in done.stderr and "exact sums: " in done.stdout
    assert "in use" not in (keys.parent / "run.html").read_text()


def test_the_doctor_checks_the_files_of_its_role(keys):
    (keys / "server.key_secret").unlink()
    assert not _keys_finding(keys, is_node=True).is_fault
    finding = _keys_finding(keys, is_node=False)
    assert finding.is_fault and "server.key_secret is missing" in finding.fact


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    sumcomp.make_keys("~/keys")
    assert read_node_keys("~/keys") == read_node_keys(tmp_path / "keys")
    assert read_server_keys("~/keys") == read_server_keys(tmp_path / "keys")


def test_a_file_in_place_of_its_folder(keys):
    with pytest.raises(OSError, match="give the folder that it is in"):
        read_node_keys(keys / "node.key_secret")


def test_a_public_key_that_anybody_could_replace_gives_a_warning(keys, caplog):
    keys.chmod(0o777)
    read_node_keys(keys)
    assert "could put another key in place of" in caplog.text

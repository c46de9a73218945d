"""`sumcomp up`, with processes on this host and behind ssh."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import sumcomp_client
from gnuradio.sumcomp.common.address import FOLDER_VARIABLE
from helpers import command, free_address, read_until, refusal, wait_for

from harness.virtual_usrps import SUMCOMP

#: As ssh does, it gives its last argument to a shell in the home folder.
STAND_IN = """
for last; do host=$before; before=$last; done
[ "$host" = far ] || { echo "ssh: Could not resolve hostname $host" >&2; exit 255; }
cd "$HOME" && exec sh -c "$last"
"""
AWKWARD = "a b'; touch hacked; $(touch hacked) #"


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class Lab:
    """A site file of two nodes on an emulated air, of which node 1 is on the host "far"."""

    def __init__(self, folder):
        self.folder, self.site, self.started = folder, folder / "lab.toml", []
        script(folder / "bin/ssh", STAND_IN)
        self.program = folder / AWKWARD
        settings = {"PYTHONPATH": os.environ["PYTHONPATH"], FOLDER_VARIABLE: folder}
        words = shlex.join([*(f"{key}={value}" for key, value in settings.items()), *SUMCOMP])
        script(self.program, f'exec env {words} "$@"')
        self.write()

    def write(self, top="", far=None):
        far = far or f'host = "far"\nprogram = "{self.program}"'
        self.site.write_text(
            f'nodes = 2\nair = "ipc://{self.folder}/air"\ncontrol = "ipc://{self.folder}/grants"\n'
            f"{top}\n[node.1]\n{far}\n"
        )

    def up(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.started.append(
            subprocess.Popen([*SUMCOMP, "up", "--site", self.site, *arguments], **pipes)
        )
        return self.started[-1]

    def ready(self, *arguments):
        up = self.up(*arguments)
        for _ in range(2):
            read_until(up, "ready for a call")
        return up

    def running(self, word=b"gnuradio.sumcomp\0--tethered"):
        """Returns the ids of this lab's processes, in the order of their start."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                is_ours = bytes(self.folder) in (process / "environ").read_bytes()
                if (
                    is_ours
                    and process.name != str(os.getpid())
                    and word in (process / "cmdline").read_bytes()
                ):
                    found.append(int(process.name))
            except OSError:
                continue
        return sorted(found)


@pytest.fixture
def lab(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("up")  # short enough for a socket's name
    monkeypatch.setenv("PATH", f"{folder}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv(FOLDER_VARIABLE, str(folder))
    lab = Lab(folder)
    yield lab
    for up in lab.started:
        up.kill()
        up.wait()
    for process in lab.running(b""):
        os.kill(process, signal.SIGKILL)


@pytest.fixture
def sshd(lab):
    """Puts the real ssh in the stand-in's place, with a server of its own on loopback."""
    program = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("sshd is not installed, since its package would start a server for all")
    if os.getuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    key, port = lab.folder / "key", free_address().rpartition(":")[2]
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    settings = f"ListenAddress 127.0.0.1:{port}", f"HostKey {key}", f"AuthorizedKeysFile {key}.pub"
    options = [f"-o{each}" for each in (*settings, "StrictModes no", "PidFile none", "UsePAM yes")]
    server = subprocess.Popen(
        [program, "-De", "-f/dev/null", *options], stderr=subprocess.PIPE, text=True
    )
    read_until(server, "listening")
    (lab.folder / "bin/ssh").unlink()
    to_it = f"-F none -i {key} -p {port} -o HostName=127.0.0.1 -o LogLevel=ERROR"
    trusting = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
    script(lab.folder / "bin/ssh", f'exec {shutil.which("ssh")} {to_it} {trusting} "$@"')
    yield
    server.kill()
    server.wait()


def test_one_command_gives_curves_and_the_site_files_text_stays_text(lab):
    command("link", "--make-keys", lab.folder / f"keys {AWKWARD}")
    lab.write(top=f'keys = "~/keys {AWKWARD}"')
    steps = "--snr-steps", "-5", "15", "--frames", "2", "--modulation", "qam4", "--seed", "3"
    out, log = lab.up("link", *steps, "--plot", lab.folder / "curves.png").communicate(timeout=60)
    assert re.search(r"^sumcomp +15 .* 0 +0 +0$", out, re.M), log
    assert (lab.folder / "curves.png").exists() and not list(lab.folder.glob("**/hacked"))
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \w[\w ]+\| ", x) for x in log.splitlines())
    assert "warning: node 1 on far has no usrp" in log and "interrupted" not in log
    assert re.search(r"node 1  \| node 1: \d+ late bursts", log) and not lab.running()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long_but_every(2)
def test_rounds_run_until_up_ends_and_then_nothing_is_left(lab, how):
    up = lab.ready("--function", "sum")
    with sumcomp_client.connect(0) as first, sumcomp_client.connect(1) as second:
        for n in range(2):
            other = second.allreduce_async(10, timeout=20)
            assert first.allreduce(n, timeout=20).values == other.result().values == 10 + n
    assert "another `sumcomp up`" in refusal("up", "--site", lab.site)
    assert len(lab.running()) == 3
    up.send_signal(how)
    assert up.wait(10) == (130 if how == signal.SIGINT else -how)
    assert wait_for(lambda: not lab.running())
    assert not up.stdout.read()  # which a round would otherwise wait for


@pytest.mark.parametrize(
    ("far", "cause"),
    [
        ('host = "gone"', "node 1 on gone is out of reach, or was killed; its last line was: ssh:"),
        ('host = "far"\nprogram = "~/nowhere"', "node 1 on far has no '~/nowhere'"),
        ('keys = "nowhere"', "node 1 on this host has ended with the status 1: "),
    ],
)
@pytest.mark.long_but_every(3)
def test_a_host_that_fails_is_named_and_ends_the_others(lab, far, cause):
    lab.write(far=far)
    up = lab.up()
    assert cause in up.communicate(timeout=30)[1].splitlines()[-1]
    assert up.returncode == 1 and not lab.running()


@pytest.mark.long
def test_a_node_that_has_lost_the_emulated_air_is_named(lab):
    up = lab.up("link", "--frames", "1e9", "--clock", "free")
    read_until(up, "in the sum")
    os.kill(lab.running()[0], signal.SIGSTOP)
    assert "has lost the emulated air" in up.communicate(timeout=60)[1].splitlines()[-1]
    assert not lab.running()


@pytest.mark.long
def test_with_min_nodes_the_others_go_on(lab):
    lab.write(far='host = "gone"')
    up = lab.up("link", "--min-nodes", "1", "--frames", "20")
    out, log = up.communicate(timeout=60)
    assert up.returncode == 0 and "exact sums" in out and "the others go on" in log


@pytest.mark.parametrize(
    ("far", "arguments", "cause"),
    [
        ('host = "-oProxyCommand=touch hacked"', [], "line 6: node.1.host must be a name"),
        ('host = "far"\nprogram = ["-a", "x"]', [], "must begin with the path"),
        (None, ["send"], "up runs serve or link"),
        (None, ["link", "--frams", 3], "unrecognized arguments: --frams"),
        (None, ["link", "--role", "node"], "takes none of --role"),
        (None, ["--keys", "keys"], "write it into"),
        (None, ["link", "--max-tx-gain", 30], "--max-tx-gain would reach only the server"),
        (None, ["--frames", 5, "link"], "write link before its options"),
        (None, ["link", "--plot", "a.png"], "--plot needs --snr-steps"),
        (
            'usrp = "A"\n[node.0]\nusrp = "A"\n[server]',
            [],
            "node 0 and node 1 on this host have one",
        ),
    ],
)
@pytest.mark.long_but_every(3)
def test_a_mistake_is_refused_before_anything_starts(lab, far, arguments, cause):
    lab.write(far=far)
    assert cause in refusal("up", "--site", lab.site, *arguments)


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["broken", "silent"])
def test_a_lost_connection_leaves_nothing_running(lab, sshd, how):
    up = lab.ready()
    (connection,) = lab.running(b"BatchMode")
    far_node = lab.running()[-1]
    os.kill(connection, how)
    assert wait_for(lambda: far_node not in lab.running())
    if how == signal.SIGSTOP:
        os.kill(connection, signal.SIGCONT)
    assert "node 1 on far" in up.communicate(timeout=20)[1].splitlines()[-1]
    assert up.returncode == 1 and not lab.running()


@pytest.mark.long
def test_the_hosts_of_a_suspended_up_say_why_they_have_ended(lab):
    up = lab.ready()
    up.send_signal(signal.SIGSTOP)
    wait_for(lambda: not lab.running())
    up.send_signal(signal.SIGCONT)
    assert "`sumcomp up` was silent for 15 s" in up.communicate(timeout=20)[1].splitlines()[-1]


@pytest.mark.long
def test_ctrl_c_reaches_a_node_behind_the_real_ssh(lab, sshd):
    up = lab.ready()
    up.send_signal(signal.SIGINT)
    assert up.wait(20) == 130 and not lab.running()
    assert not (Path.home() / "hacked").exists()

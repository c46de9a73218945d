"""The client in a Python of its own, with the real PyTorch and Flower.

Their programs run in a network namespace that has only loopback. They reach the nodes, which are
outside it, through Unix sockets.
"""

import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, wait_for
from link_bench import CLOCKS
from programs import PAGES, snippets

from harness import virtual_usrps
from harness.learning_venv import learning_venv, venv_variables, without_gnu_radio
from harness.node_testbed import node_testbed

pytestmark = [pytest.mark.long, pytest.mark.timeout(2400)]
EXAMPLES = ROOT / "examples/learning"
SIMULATING = ROOT / "docs/simulating.md"
SIMULATION = "num-supernodes=3 client-resources-num-cpus=1 init-args-num-cpus=3"


def run(*command, **options):
    options = {"env": without_gnu_radio(), "timeout": 1500} | options
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-6000:]
    return done.stdout


@pytest.fixture
def shell(tmp_path):
    """Runs a script with the venv first on PATH, in a copy of the examples. These tests are heavy,
    so they take turns."""
    if why := virtual_usrps.namespace_obstacle():
        pytest.skip(why)
    folder = shutil.copytree(EXAMPLES, tmp_path / "learning")

    def run_script(script):
        env = venv_variables(
            FLWR_HOME=str(tmp_path / "flower"),
            FLWR_TELEMETRY_ENABLED="0",
            FLWR_DISABLE_UPDATE_CHECK="1",
            FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION="1",
            RAY_USAGE_STATS_ENABLED="0",
            GLOO_SOCKET_IFNAME="lo",
        )
        # With a namespace for processes, those that Flower leaves behind end with the script.
        ends_all = "unshare", "--pid", "--fork", "--kill-child", "--mount-proc"
        return run(*virtual_usrps.isolated(*ends_all, "bash", "-ec", script), env=env, cwd=folder)

    with learning_venv():
        run_script.folder = folder
        yield run_script


def accuracies(output):
    return [float(each) for each in re.findall(r"(?:round|epoch) \d+: ([\d.]+)%", output)]


def without(text, path):
    """Takes the air out of an example, which leaves its stock counterpart."""
    source = path.read_text()
    changed = re.sub(*text, source)
    assert changed != source
    path.write_text(changed)


def check_match(on_air, stock, rounds, record_property):
    record_property("accuracies", (on_air[-1], stock[-1]))
    assert len(on_air) == len(stock) == rounds and stock[-1] > 95
    assert on_air[-1] == pytest.approx(stock[-1], abs=0.5)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_beside_numpy_2_and_gets_a_mean(tmp_path, source):
    """Both routes take the last commit."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, python = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/python"
    if source == "wheel":
        run("git", "clone", ROOT, tmp_path / "clone")
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, tmp_path / "clone/python/client")
        run(pip, "install", *tmp_path.glob("sumcomp_client-*-py3-none-any.whl"))
    else:
        run(pip, "install", f"git+file://{ROOT}#subdirectory=python/client")
    assert re.findall(r"^[\w-]+", run(pip, "freeze"), re.M) in (
        ["numpy", "sumcomp-client"],
        ["numpy", "sumcomp_client"],
    )
    script = """
import importlib.util, pathlib, numpy as np, sumcomp_client
assert np.__version__ >= "2" and not importlib.util.find_spec("gnuradio")
assert (pathlib.Path(sumcomp_client.__file__).parent / "py.typed").exists()
assert importlib.util.find_spec("sumcomp_client.flower")
sumcomp_client.connect(0).allreduce_async(np.float32([1, 2]))
print(sumcomp_client.connect(1).allreduce(np.float32([2, 4])).values)"""
    with node_testbed() as bed:
        bed.start_all(2)
        assert run(python, "-c", script, cwd=tmp_path) == "[1.5 3. ]\n"


@pytest.mark.parametrize(
    ("clock", "sample", "options"),
    [*((clock, 3, "") for clock in CLOCKS), ("shared", 2, ""), ("shared", 2, "--bits 4")],
)
def test_federated_averaging_matches_float32(shell, clock, sample, options, record_property):
    stock = accuracies(
        shell(f"PYTHONPATH=. python {ROOT}/tests/client/learning/average_in_float32.py {sample}")
    )
    with node_testbed(clock) as bed:
        bed.start_all(3, "--preset", "lab")
        client = (
            f"python federated_averaging.py --plot plot$k.png --node $k --sample {sample} {options}"
        )
        shell(f"for k in 0 1 2; do {client} >log$k & done; wait")
    curves = [accuracies((shell.folder / f"log{k}").read_text()) for k in range(3)]
    assert curves[0] == curves[1] == curves[2] and (shell.folder / "plot0.png").exists()
    check_match(curves[0], stock, 20, record_property)


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_ddp_hook_matches_the_stock_allreduce(shell, clock, record_property):
    command = "torchrun --master-addr 127.0.0.1 --nproc-per-node 3 data_parallel.py"
    with node_testbed(clock) as bed:
        bed.start_all(3, "--preset", "lab")
        on_air = accuracies(shell(command))
        assert "round 79: " in bed.log("server")
    without((r".*register_comm_hook.*", ""), shell.folder / "data_parallel.py")
    check_match(on_air, accuracies(shell(command)), 20, record_property)


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_flower_app_matches_the_stock_one(shell, clock, record_property):
    command = f"flwr run . --stream --federation-config '{SIMULATION}'"
    with node_testbed(clock) as bed:
        bed.start_all(3, "--preset", "lab")
        on_air = accuracies(shell(command))
        assert re.search(r"round \w+-20: .* from nodes 0, 1, 2", bed.log("server"))
    without((r"mods=\[sumcomp_mod\]", ""), shell.folder / "flower_client.py")
    without((r"SumCompGrid\(grid\)", "grid"), shell.folder / "flower_server.py")
    check_match(on_air, accuracies(shell(command)), 21, record_property)


def test_the_flower_app_runs_on_a_superlink_and_supernodes(shell):
    """There, each message gets a new process."""
    script = r"""
mkdir -p "$FLWR_HOME"
printf '[superlink.lab]\naddress = "127.0.0.1:8000"\ninsecure = true\n' >"$FLWR_HOME/config.toml"
flower-superlink --insecure >../superlink.log 2>&1 &
until (: </dev/tcp/127.0.0.1/8000) 2>/dev/null; do kill -0 $!; sleep 1; done
for k in 0 1 2; do
    flower-supernode --insecure --superlink 127.0.0.1:8000 --port 909$k \
        --node-config "partition-id=$k num-partitions=3" >../supernode$k.log 2>&1 &
done
flwr run . lab --stream --run-config rounds=2"""
    with node_testbed() as bed:
        bed.start_all(3)
        assert accuracies(shell(script))[2] > 85


@pytest.mark.parametrize(
    ("plug_in", "ends"),
    [("torch", ()), ("torch", ("--range", -9, 9, "--bits", 20)), ("models", ()), ("flower", ())],
)
def test_the_plug_in(shell, plug_in, ends):
    """Those checks are a pytest suite of their own, for the venv's Python."""
    checks = ROOT / f"tests/client/learning/check_{plug_in}.py"
    with node_testbed() as bed:
        bed.start_all(3, "--timeout", 15, "--min-nodes", 2, *ends)
        options = "--noconftest -p no:cacheprovider --show-capture=no -o addopts="
        assert " passed" in shell(f"python -m pytest {options} {checks}")


MODEL_AND_DATA = """
import digits, random, sumcomp_client, torch
from sumcomp_client.torch import average_model
model, loss_function = digits.new_model(), torch.nn.CrossEntropyLoss()
optimizer = torch.optim.SGD(model.parameters(), 0.05)
loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(*digits.load(9)[0][0]), 16)
index, num_nodes, num_sampled = 0, 1, 1
def train_one_epoch():
    digits.train(model, loader)
"""


@pytest.mark.parametrize("scheme", ["sumcomp", "words", "analog", "orthogonal", "ideal"])
def test_the_manuals_simulation(shell, scheme):
    [code] = [each.values[0] for each in snippets("py", [SIMULATING])]
    (shell.folder / "manual.py").write_text(code.replace('"analog"', f'"{scheme}"'))
    accuracy = float(re.search(r"tensor\(([\d.]+)", shell("python manual.py"))[1])
    assert len(code.splitlines()) <= 10 and accuracy > 0.9


def test_the_example_compares_the_schemes(shell):
    output = shell("python compare_schemes.py --snr-db -10 --at 20 --seeds 1 --rounds 12")
    found = {name: float(each) for name, each in re.findall(r"(.*) dB: ([\d.]+)%", output)}
    assert len(found) == 10 and (shell.folder / "schemes.png").exists()
    assert found["words at -10"] == pytest.approx(found["ideal at -10"], abs=1)
    assert found["ideal at 20"] > 80 > found["orthogonal at -10"]


@pytest.mark.parametrize("code", snippets("py", [page for page in PAGES if page != SIMULATING]))
def test_the_manuals_programs(shell, code):
    """The blocks marked py are those that need a node, and the venv's Python."""
    step = "ddp(next(iter(loader))[0]).sum().backward()" if "ddp" in code else ""
    (shell.folder / "manual.py").write_text(MODEL_AND_DATA + code + step)
    with node_testbed() as bed:
        bed.start_all(1)
        shell("torchrun --master-addr 127.0.0.1 manual.py")
        assert wait_for(lambda: "round 0: " in bed.log("server"))
    assert len(code.splitlines()) <= 10


def test_the_manuals_sampled_client_is_killed_and_comes_back(shell):
    [recipe] = [
        code for code in (each.values[0] for each in snippets("py")) if "is_current" in code
    ]
    three = """
import os, sys
torch.set_num_threads(1)
index, num_nodes, num_sampled, train = int(sys.argv[1]), 3, 2, train_one_epoch
def train_one_epoch():
    if step >= int(sys.argv[2]):
        os._exit(0)
    train()
"""
    report = """
line = f"{digits.accuracy(model, digits.load(9)[1])} {model[0].weight.sum().item()}\\n"
sys.stdout.write(line)  # at once, since the three share a pipe
"""
    (shell.folder / "manual.py").write_text(MODEL_AND_DATA + three + recipe + report)
    with node_testbed() as bed:
        bed.start_all(3, "--timeout", 8, "--min-nodes", 2)
        killed = "python manual.py 2 4; sleep 10; python manual.py 2 99"
        lines = shell(
            f"python manual.py 0 99 & python manual.py 1 99 & {killed}; wait"
        ).splitlines()
        assert "from nodes 0, 1," in bed.log("server").replace("from nodes 0, 1, 2,", "")
    assert len(lines) == 3 and len(set(lines)) == 1 and float(lines[0].split()[0]) > 60

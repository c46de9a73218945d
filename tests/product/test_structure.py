"""The shape of the package: layers, the public names, and what importing it costs."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sumcomp_client
from gnuradio import gr, sumcomp
from gnuradio.sumcomp import _native
from gnuradio.sumcomp.cli._checks import import_fix
from helpers import ROOT, command

PACKAGE = ROOT / "python/sumcomp"
LAYERS = [
    "_native",
    "common",
    "core",
    "tables",
    "blocks",
    "words",
    "link",
    "radio",
    "monitor",
    "emulator",
    "vectors",
    "service",
    "analysis",
    "simulator",
    "cli",
]

# Programs rely on these. Names may be added; none may go.
RELEASED = """
Aggregate Air Analog ChannelComp FrameReport Histogram INVALID INVALID_WORD LinkSettings
Orthogonal Plan Recording Report SweepPoint SweepResult WordFormat WordSums __version__ aggregate
decoder emulated_sink emulated_source encoder grant_publisher grant_subscriber hexagonal histogram
link_node link_server mac_channel make_keys nomographic pam plan postprocessor preprocessor qam
receiver ring_code ring_quantizer rival_receiver rival_transmitter superpose sweep theory
transmitter word_decoder word_decoder_pdu word_encoder word_encoder_pdu
NodeStatus bring_up link_monitor RoundResult VectorNode VectorServer
RoundMissedError allreduce_node allreduce_server warn_fixed follow_variable
"""


def test_layers_import_one_way():
    files = list(PACKAGE.glob("*/**/*.py"))
    assert {path.relative_to(PACKAGE).parts[0] for path in files} == set(LAYERS[1:])
    for path in files:
        layer, *below = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(below) + 1:
                names = [node.module] if node.module else [name.name for name in node.names]
                for target in (name.partition(".")[0] for name in names):
                    assert LAYERS.index(target) < LAYERS.index(layer), f"{path} imports {target}"
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "sumcomp" not in ast.unparse(
                    node
                ), f"{path} must import its own package relatively"


def test_the_folders_of_the_service_import_one_way():
    ranks = {"messages": 0, "coding": 1, "way_back": 2, "server": 3, "node": 3}
    ranks |= {"daemon": 4, "flowgraph": 4}
    for path in PACKAGE.glob("service/*/*.py"):
        for folder in re.findall(r"from \.\.(?: import )?(\w+)", path.read_text(), re.M):
            assert ranks.get(folder, 0) < max(ranks[path.parent.name], 1), f"{path}: {folder}"


def test_no_test_imports_another_or_a_benchmark():
    for path in ROOT.glob("tests/*/*.py"):
        assert not re.search(r"^ *(from|import) (test_|benchmarks)", path.read_text(), re.M), path


def test_no_module_uses_anothers_private_members():
    of_the_library = {"_asdict", "_exit", "_fields", "_make", "_replace"}
    for path in PACKAGE.glob("*/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        members = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in members if ast.unparse(node.value) in ("self", "super()")}
        for node in members:
            if node.attr.startswith("_") and not node.attr.endswith("__"):
                assert node.attr in own | of_the_library, f"{path}:{node.lineno}"


def test_kernels_know_no_scheduler():
    for path in (ROOT / "lib/kernels").glob("*.[ch]*"):
        assert "block.h" not in path.read_text() and "pybind" not in path.read_text(), path


def test_the_public_names():
    assert set(sumcomp.__all__) == set(RELEASED.split())
    reference = (ROOT / "docs/reference.md").read_text()
    assert [
        name for name in sumcomp.__all__ + sumcomp.theory.__all__ if f"`{name}" not in reference
    ] == []


def test_the_clients_public_names():
    released = {"connect", "Node", "RoundResult", "RoundMissedError", "Simulator", "__version__"}
    reference = (ROOT / "docs/reference.md").read_text().partition("## The client")[2]
    assert set(sumcomp_client.__all__) == released
    assert [name for name in released if f"`{name}" not in reference] == []


def test_the_stubs_match_the_bindings():
    def declared(body):
        return {
            node.target.id if isinstance(node, ast.AnnAssign) else node.name: node
            for node in body
            if isinstance(node, ast.AnnAssign | ast.FunctionDef | ast.ClassDef)
        }

    stubs = declared(ast.parse((PACKAGE / "_native.pyi").read_text()).body)
    assert {name for name in dir(_native) if not name.startswith("_")} == {
        name for name in stubs if not name.startswith("_")
    }
    for name, node in stubs.items():
        if isinstance(node, ast.ClassDef) and hasattr(_native, name):
            inherited = (
                declared(stubs["_checked_block"].body)
                if "_checked_block" in map(ast.unparse, node.bases)
                else {}
            )
            assert {
                each
                for each in vars(getattr(_native, name))
                if not each.startswith(("__", "_pybind11"))
            } == {
                each for each in declared(node.body) | inherited if not each.startswith("__")
            }, name


def test_importing_needs_only_gnu_radio_and_numpy():
    script = "import sys, gnuradio.sumcomp.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {
        "scipy",
        "matplotlib",
        "zmq",
        "cryptography",
        "cvxopt",
        "distributed",
        "tqdm",
        "gnuradio.uhd",
    }


def test_a_missing_package_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxopt", None)
    with pytest.raises(ImportError, match="apt install python3-cvxopt"):
        sumcomp.ChannelComp("max", range(3), 2)


def test_the_doctor(monkeypatch):
    assert "FAULT" not in command("doctor").stdout
    monkeypatch.setenv("GRC_BLOCKS_PATH", "")
    monkeypatch.setenv("GR_CONF_GRC_GLOBAL_BLOCKS_PATH", "/nowhere")
    monkeypatch.setenv("SUMCOMP_VECTOR_PATH", "mmx")
    sick = command("doctor", check=False)
    assert (
        sick.returncode == 1
        and "fix: export GRC_BLOCKS_PATH=" in sick.stdout
        and "unset SUMCOMP_VECTOR_PATH" in sick.stdout
    )
    assert command("doctor", "--env").stdout.strip() in sick.stdout


def test_an_installed_copy_does_not_hide_the_build(monkeypatch, tmp_path):
    installed = tmp_path / "gnuradio/sumcomp"
    installed.mkdir(parents=True)
    shutil.copy(Path(gr.__file__).parent.parent / "__init__.py", installed.parent)
    (installed / "__init__.py").write_text("raise ImportError('the installed copy')")
    monkeypatch.setenv("PYTHONPATH", f"{os.environ['PYTHONPATH']}:{tmp_path}")
    assert f"it hides {installed}" in command("doctor").stdout


@pytest.mark.parametrize(
    ("error", "fix"),
    [
        ('generic_type: type "encoder" referenced unknown base type "gr::block"', "pybind11"),
        ("numpy.core.multiarray failed to import", "uninstall numpy"),
        ("undefined symbol: _ZN2gr", "another GNU Radio"),
    ],
)
def test_failed_imports_are_explained(error, fix):
    assert fix in import_fix(ImportError(error))

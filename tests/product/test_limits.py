"""Inputs past the stated limits are refused before anything of their size is allocated."""

import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")

CAP_BYTES = 3 * 1024**3


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))


@pytest.mark.parametrize(
    "flags",
    [
        "--model aggregative --case denmark --set fleet.size=20000001",
        "--model aggregative --case denmark --solver piqp",
        "--model anxiety --case large-day --set fleet.size=1000000000",
        "--model prospect --set aggregators.*.count=1000000",
    ],
)
def test_too_much_is_refused_under_a_memory_cap(flags):
    command = [sys.executable, "-m", "evgames", *flags.split()]
    run = subprocess.run(command, preexec_fn=capped, capture_output=True, text=True, timeout=120)
    lines = [line for line in run.stderr.splitlines() if not line.startswith("Compiling")]
    assert (run.returncode, len(lines)) == (2, 1), run.stderr
    assert "exceed the limit of" in run.stderr

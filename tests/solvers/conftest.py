import re
import shutil
import subprocess

import highspy
import pytest

from evgames.core.options import Options
from evgames.solvers.catalogue import works


@pytest.fixture
def options_for():
    """`options_for("cbc", ratio=0.5)`. The test is skipped without that solver."""

    def make(solver, **solver_options):
        if solver != "auto" and not works(solver):
            pytest.skip(f"{solver} is not installed")
        return Options(solver=solver, solver_options=solver_options)

    return make


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-7)
    highs.setOptionValue("time_limit", 60.0)
    highs.readModel(str(path))
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return highs.getObjectiveValue()


def by_cbc(path):
    log = run("cbc", path, "solve")
    return float(re.findall(r"(?m)^(?:Optimal objective|Objective value:) +(\S+)", log)[-1])


def by_glpsol(path):
    report = path.with_suffix(".txt")
    run("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "--output", report)
    return float(re.search(r"OPTIMAL\nObjective: .* = (\S+)", report.read_text())[1])


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], capture_output=True, timeout=120, check=True)
    return done.stdout.decode(errors="replace")


@pytest.fixture
def read_back(exported_objective):
    """`read_back("cbc", path)`: the optimum that this solver alone finds in the file."""
    readers = {"scip": exported_objective, "highs": by_highs, "cbc": by_cbc, "glpsol": by_glpsol}
    return lambda reader, path: readers[reader](path)

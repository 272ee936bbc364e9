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

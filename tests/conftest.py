import copy
import json
import os
from dataclasses import dataclass
from importlib.util import find_spec

import pyscipopt
import pytest
from hypothesis import HealthCheck, settings

from evgames import cli as command_line

# Property tests are seeded and quick. HYPOTHESIS_PROFILE=deep searches afresh, and for longer.
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "deep", settings.get_profile("quick"), derandomize=False, max_examples=300
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_configure():
    # Test workers inherit this. Each has a core, on which idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_runtest_setup(item):
    if "ipopt" in item.name and find_spec("cyipopt") is None:
        pytest.skip("pip brings no Ipopt to this platform or version of Python")


@dataclass
class Run:
    exit_code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Runs the command line in this process: `cli("--model", "trilevel").exit_code`."""

    def run(*arguments):
        capfd.readouterr()
        exit_code = command_line.run([str(argument) for argument in arguments])
        return Run(exit_code, *capfd.readouterr())

    return run


@pytest.fixture
def exported_objective():
    """Reads an exported .lp, .nl or .mps file with SCIP alone, and gives its optimum."""

    def solve(path):
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(path))
        scip.setParam("limits/gap", 1e-7)
        scip.setParam("limits/time", 120)
        scip.optimize()
        assert scip.getStatus() in ("optimal", "gaplimit")
        return scip.getObjVal()

    return solve


@pytest.fixture(scope="session")
def fresh_power_flow():
    """pandapower alone, on a new copy of a named network with (bus name, MW, Mvar) loads added."""

    def run(network, loads, profile=1.0):
        import pandapower
        import pandapower.networks

        if network not in pristine:
            pristine[network] = getattr(pandapower.networks, network)()
        net = copy.deepcopy(pristine[network])
        net.load["scaling"] *= profile
        for bus, p_mw, q_mvar in loads:
            (index,) = net.bus.index[net.bus["name"].astype(str) == str(bus)]
            pandapower.create_load(net, index, p_mw=p_mw, q_mvar=q_mvar)
        pandapower.runpp(net, numba=False)
        return net

    pristine = {}
    return run

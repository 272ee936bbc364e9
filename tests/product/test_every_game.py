"""What must be the same in all five games."""

import pyomo.environ as pyo
import pytest

import evgames
from evgames.registry import GAME_FOLDERS, find_game
from evgames.solvers.gateway import solve_model

PLAYERS = {
    "trilevel": "stations",
    "aggregative": "vehicles",
    "retailer": "customers",
    "anxiety": "vehicles",
    "prospect": "aggregators",
}
TIMED_GAMES = [game for game in GAME_FOLDERS if game != "trilevel"]


@pytest.fixture(scope="module", params=GAME_FOLDERS)
def default(request):
    return evgames.solve(evgames.load(request.param))


def test_the_default_case_is_certified_under_the_shared_names(default):
    data, game = default.as_data(), find_game(default.model)
    assert data["status"] == "certified"
    assert (data["formulation"] in game.formulations, data["algorithm"] in game.algorithms) == (
        True,
        True,
    )
    assert next(iter(data["tables"][PLAYERS[game.name]])) == "name"
    if game.name in TIMED_GAMES:
        assert list(data["tables"]["slots"])[:2] == ["slot", "time"]
        assert list(data["tables"]["schedule"])[:2] == ["name", "slot_0"]
        assert {"equilibrium", "uncontrolled"} <= set(data["tables"]["policies"]["policy"])
        assert {"peak_to_average", "uncontrolled_peak_to_average"} <= set(data["metrics"])


def test_lp_and_nl_read_back_to_the_models_optimum(default, tmp_path, exported_objective):
    model = default.solved_model() if default.solved_model else evgames.build(default.scenario)
    optimum = solve_model(model).objective
    for ending in (".lp", ".nl"):
        evgames.export(default, tmp_path / f"model{ending}")
        assert exported_objective(tmp_path / f"model{ending}") == pytest.approx(optimum, rel=1e-5)


def test_a_constraint_that_does_not_bind_leaves_the_equilibrium_and_is_exported(default, tmp_path):
    model = evgames.build(default.scenario)
    model.idle = pyo.Constraint(expr=next(model.component_data_objects(pyo.Var)) <= 1e5)
    result = evgames.solve(default.scenario, model)
    assert result.certificate.certified
    evgames.export(result, tmp_path / "changed.lp")
    assert "\nidle:" in (tmp_path / "changed.lp").read_text()


def test_another_games_model_is_refused(default):
    with pytest.raises(evgames.InputError, match="not this scenario's"):
        evgames.solve(default.scenario, pyo.ConcreteModel())


@pytest.mark.parametrize("game", GAME_FOLDERS)
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--set", "tolerance=nan"], "tolerance must be a finite number"),
        (["--set", "tolerance=-inf"], "tolerance must be a finite number"),
        (["--set", "format=2"], "upgrade evgames"),
        (["--set", "tolerence=1e-5"], "did you mean tolerance?"),
        (["--set", "{players}=[]"], "{players} must list at least one entry"),
        (["--set", "seed=-1"], "seed must be"),
        (["--solver", "hihgs"], "did you mean highs?"),
        (["--formulation", "nlp"], "has no formulation 'nlp'"),
        (["--algorithm", "magic"], "has no algorithm 'magic'"),
        (["--case", "nowhere"], "has no case 'nowhere'"),
        (["--export", "model.txt"], "Cannot export to model.txt"),
    ],
)
def test_bad_input_gets_the_same_sentence(cli, game, flags, expected):
    run = cli("--model", game, *(flag.format(players=PLAYERS[game]) for flag in flags))
    assert (run.exit_code, run.out, run.err.count("\n")) == (2, "", 1)
    assert expected.format(players=PLAYERS[game]) in run.err


@pytest.mark.parametrize("game", TIMED_GAMES)
@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("step_minutes=0", "step_minutes must be greater than"),
        ("slots=10001", "slots must be less than or equal to 10000"),
        ("slots=7", "but slots is 7"),
        ("start=25:00", "start must be a time of day"),
        ("grid.network=case33bw", "is required with a [grid] section"),
    ],
)
def test_bad_slots_and_grids_get_the_same_sentence(cli, game, setting, expected):
    run = cli("--model", game, "--set", setting)
    assert (run.exit_code, run.err.count("\n")) == (2, 1)
    assert expected in run.err


@pytest.mark.parametrize("game", ["aggregative", "anxiety", "prospect"])
def test_a_built_in_algorithm_takes_no_solver_and_no_model(game):
    scenario = evgames.load(game)
    with pytest.raises(evgames.InputError, match="The algorithm fast uses no solver"):
        evgames.solve(scenario, algorithm="fast", solver="highs")
    with pytest.raises(evgames.InputError, match="The algorithm fast cannot solve your model"):
        evgames.solve(scenario, evgames.build(scenario), algorithm="fast")

"""Make a solver's answer exact, with the choices that it made held fixed."""

from dataclasses import replace

from .active_set import sharpen
from .catalogue import SOLVERS_FOR, adapter, works
from .kinds import Kind, classify
from .program import Answer, Program
from .request import Request

# Polishing mends tolerances. A larger change would be another solver's answer, not this one's.
_LARGEST_CHANGE = 1e-4


def polish(program: Program, answer: Answer, request: Request) -> Answer:
    """The answer with exact values and duals where that succeeds, and otherwise as it came."""
    if answer.x is None:
        return answer
    settled = program.with_choices_of(answer.x)
    exact: Answer | None = answer
    if answer.duals is None:
        exact = _solve_settled(settled, Request(request.options.for_checks()))
    if exact and exact.x is not None and exact.duals is not None and not len(program.products):
        exact = sharpen(settled, exact.x, exact.duals) or exact
    if exact is None or exact.x is None:
        return answer
    before, after = program.objective(answer.x), program.objective(exact.x)
    size = 1 + abs(before) + abs(before - program.constant)
    allowed_fall = max(_LARGEST_CHANGE, 2 * request.gap)
    if not -allowed_fall * size <= after - before <= _LARGEST_CHANGE * size:
        return answer
    return replace(answer, x=exact.x, duals=exact.duals)


def _solve_settled(program: Program, request: Request) -> Answer | None:
    kind = classify(program)
    names = ("ipopt",) if kind is Kind.NLP else SOLVERS_FOR[kind][:2]
    for name in filter(works, names):
        answer = adapter(name)(program, request)
        if answer.status == "optimal":
            return answer
    return None

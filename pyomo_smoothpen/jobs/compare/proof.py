"""How good a comparison's best point is. The proof comes last, so that it helps no method."""

from dataclasses import replace

from ...options import Options
from ...program import Candidate
from ...results import Comparison
from ...results.views import cells
from ...results.views.progress import Progress
from ...search.driver import run_search
from ..setup import Setup
from ..standing import Standing
from . import judging


def with_proof(
    comparison: Comparison, setup: Setup, options: Options, best: Candidate | None
) -> Comparison:
    problem, hints = setup.problem, setup.hints
    setup = replace(setup, hints=hints.from_points(hints.start if best is None else best.x, []))
    once = replace(options, starts=1, workers=None, executor=None)
    with Progress("proof", options.progress, is_budgeted=False) as progress:
        progress.show("bounding the objective", 0.0, "from the best point")
        findings = run_search(setup.brief(once, options.budget()), lambda *_: None)
    found = findings.incumbent
    is_better = found is not None and (
        best is None or (found.f < best.f and not judging.is_level(problem.program, best, found))
    )
    # The proof's own point is the stricter test of its bound.
    is_contradicted = findings.verdict is not None and findings.verdict.is_contradicted
    standing = Standing(setup, findings, found if is_contradicted else best)
    sentences = [comparison.verdict]
    if standing.gap is not None:
        sentences.append(standing.of_feasible("The best value"))
    elif standing.is_settled:
        sentences.append(standing.of_infeasible())
    if found is not None and is_better:
        value = cells.objective(setup.outline, problem.sense * found.f)
        sentences.append(f"The proof found {value}, which solve(prove=True) would return.")
    elif not standing.is_settled:
        sentences.append(standing.hitch())
    verdict = " ".join(filter(None, sentences))
    return replace(comparison, verdict=verdict, bound=standing.bound, gap=standing.gap)

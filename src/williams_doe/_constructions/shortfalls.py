"""Warns of what a design cannot do, where its β values would not show it."""

from williams_doe._algebra.design import Design
from williams_doe._algebra.sizes import FREE, SCREENING, SPREAD
from williams_doe._constructions.candidates import Request
from williams_doe._constructions.classical.screening import is_orthogonal, next_orthogonal_runs
from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.wording import Wording, argument
from williams_doe._criteria.distances import max_correlation
from williams_doe._files.door import as_runs
from williams_doe._models.hidden import coinciding_terms, hidden_terms
from williams_doe._runs.runs import Runs


def _remedy(counts: tuple[int, ...], runs: int) -> Wording:
    """A design that can estimate every slope and square, in these runs if any can."""
    factors, terms = len(counts), 1 + len(counts) + sum(count > 2 for count in counts)
    remedy = argument("model", "pure-quadratic")
    if runs < terms:
        return "Use " + remedy + " with at least " + argument("runs", terms) + "."
    if 3 <= factors <= 50 and runs > 2 * factors and max(counts) == 3:
        remedy = argument("family", SCREENING) + " or " + remedy
    elif 3 <= factors <= 50 and runs > 2 * factors:
        remedy += ", or three levels with " + argument("family", SCREENING) + ","
    return "In these runs, " + remedy + " can estimate them all."


def _warn_of_hidden_terms(request: Request, runs: Runs) -> None:
    straight = [j for j, count in enumerate(request.level_counts) if count == 2]
    if not (hidden := hidden_terms(runs, straight)):
        return
    found = f"This design cannot estimate {listing(hidden, 12, 'or')}"
    if groups := [listing(group, 8) for group in coinciding_terms(runs, straight)]:
        found += (
            f". These terms coincide: {'; '.join(groups[:12])}{'; and more' * (len(groups) > 12)}"
        )
    else:
        found += ", as each is a combination of other terms"
    warn("hidden-terms", f"{found}.", _remedy(request.level_counts, request.runs))


def _warn_of_correlated_slopes(request: Request, design: Design) -> None:
    found = (
        f"No exactly orthogonal screening design of these factors is known in {request.runs} runs. "
        f"In this one, the largest correlation between two slopes is {max_correlation(design):.2g}."
    )
    if request.runs % 2 and 2 in request.level_counts:
        found += (
            " One run has no mirror image, so the slopes of the two-level factors are not quite "
            "clear of the mean and the second-order terms."
        )
    runs = next_orthogonal_runs(request)
    remedy = "The next size that is orthogonal is " + argument("runs", runs) + "." if runs else ""
    warn("not-orthogonal", found, remedy)


def warn_of_shortfalls(request: Request, design: Design, runs: Runs | None = None) -> None:
    """`runs` are those that will be made, if a sheet has named them and added to them."""
    if design.family == SCREENING and not is_orthogonal(design):
        _warn_of_correlated_slopes(request, design)
    if design.family in (FREE, SPREAD, SCREENING) and request.model is None:
        _warn_of_hidden_terms(request, as_runs(design) if runs is None else runs)

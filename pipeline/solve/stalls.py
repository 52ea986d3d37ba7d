"""What to tell a user whose solve did not reach its tolerance."""

from ...numerics.media.findings import Survey
from ...numerics.solvers.result import SolveResult, StopReason


def shortfall_message(refined: SolveResult, tol: float, survey: Survey) -> str | None:
    """Why refinement did not reach `tol`, or None if it did."""
    if refined.outcome == StopReason.REACHED:
        return None
    if refined.outcome == StopReason.ROUNDING:
        return rounding_message(refined, tol)
    verdict = f"short of tol={tol:g}"
    if refined.error <= tol:  # it was the probe that stalled
        verdict = "but the check of that estimate did not converge, so the error may be larger"
    cause = survey.likely_cause() or "The basis is probably too poor."
    return (
        f"Refinement stalled at {_reached(refined)}, {verdict}. {cause} Build with more modes or "
        "layers or with smaller elements, or solve directly (solve_direct, or signcem direct)."
    )


def fourier_message(refined: SolveResult, tol: float, survey: Survey) -> str:
    if refined.outcome == StopReason.ROUNDING:
        return f"{rounding_message(refined, tol)} The other methods may get further."
    cause = survey.likely_cause() or f"The likely cause is the contrast of {survey.contrast:.3g}."
    return (
        f"The Fourier method stalled at {_reached(refined)}, short of tol={tol:g}. {cause} Use the "
        "method multiscale or direct, if the problem fits."
    )


def rounding_message(refined: SolveResult, tol: float) -> str:
    return (
        f"tol={tol:g} is below what rounding allows on this problem: refinement ended at "
        f"{_reached(refined)}. Use a larger tol."
    )


def _reached(refined: SolveResult) -> str:
    kind = "a bounded" if refined.guaranteed else "an estimated"
    return f"{kind} error of {refined.error:.1e} after {refined.steps} steps"

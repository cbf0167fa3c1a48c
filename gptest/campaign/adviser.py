"""From a strategy's decision to advice: failed cells, the precision target, free channels, the end."""

from collections.abc import Mapping

from gptest import _checks
from gptest.campaign.advice import Advice, half_width
from gptest.campaign.analysis import Analysis
from gptest.campaign.ledger import ON_TEST, Record
from gptest.campaign.strategy import CellState, Decision, Snapshot, Strategy
from gptest.errors import FitError, InputError

LEAST_CELLS = 12  # that a precision target needs, or else half the campaign's
_AGED = 0.25  # of the way to the threshold, from which a running cell counts among them
_UNCONFIRMED = "its newest reading is far off its curve, and awaits confirmation"


def cell_states(records: Mapping[str, Record], analysis: Analysis) -> tuple[CellState, ...]:
    held = {name for name, curve in analysis.curves.items() if curve.unconfirmed and not curve.failed}
    return tuple(
        CellState(name, record.state, analysis.age(name), analysis.failed(name), record.batch, name in held)
        for name, record in records.items()
    )


def advise(records: Mapping[str, Record], channels: int, analysis: Analysis, strategy: Strategy) -> Advice:
    settings, cells = analysis.settings, cell_states(records, analysis)
    snapshot = Snapshot(cells, channels, settings.target, analysis.fit, analysis.forecast, settings.precision)
    warnings = [*analysis.problems, *analysis.warnings]
    on_test = [cell for cell in cells if cell.state in ON_TEST]

    reached = _reached(analysis, cells, warnings)
    if reached:
        decision = Decision(dict.fromkeys((c.name for c in on_test), "the precision target is reached"))
    else:
        decision = _decide(strategy, snapshot, analysis.doubt, warnings)

    stop, keep = {}, {}
    for cell in on_test:
        if cell.failed:
            stop[cell.name] = f"failed at {analysis.curves[cell.name].life:.5g} ({settings.rule})"
        elif cell.name in decision.stop:
            stop[cell.name] = str(decision.stop[cell.name])
        elif cell.state == "paused":
            keep[cell.name] = ": ".join(filter(None, ["paused", records[cell.name].reason]))
        elif cell.unconfirmed:
            keep[cell.name] = _UNCONFIRMED
        else:
            keep[cell.name] = str(decision.keep.get(cell.name, "it has not failed"))

    ended = reached or decision.enough
    running = [cell for cell in snapshot.running if cell.name in keep]
    start = []
    if not ended and (decision.refill or not running or _being_loaded(running, cells)):
        start = [cell.name for cell in snapshot.waiting[: channels - len(keep)]]
    done = not keep and not start
    return Advice(
        stop=list(stop),
        start=start,
        reasons=stop | keep | dict.fromkeys(start, "a channel is free"),
        done=done,
        summary=_summary(list(stop), len(keep), start, ended if reached or snapshot.waiting else ""),
        precision_reached=bool(reached),
        warnings=tuple(dict.fromkeys(warnings)),
        _states=cells,
        _past_reasons={name: record.reason for name, record in records.items()},
        _analysis=analysis,
    )


def _reached(analysis: Analysis, cells: tuple[CellState, ...], warnings: list[str]) -> str:
    """Why the campaign ends at its precision target, or nothing."""
    settings = analysis.settings
    if settings.precision is None or not any(curve.failed for curve in analysis.curves.values()):
        return ""
    # A few cells that happen to agree would end the campaign on an interval that is too narrow.
    measured = [cell for cell in cells if cell.name in analysis.curves]
    aged = sum(c.state == "stopped" or analysis.curves[c.name].fade.max() > _AGED for c in measured)
    if aged < min(LEAST_CELLS, len(cells) / 2):
        return ""
    try:
        fit = analysis.fit()
        width = half_width(fit.b_life(settings.target, settings.confidence))
    except FitError as error:
        warnings.append(str(error))
        return ""
    if fit.extrapolates or not width <= settings.precision:
        return ""
    return f"B{settings.target:g} is known to ±{width:.1%}, within the target of ±{settings.precision:.1%}"


def _decide(strategy: Strategy, snapshot: Snapshot, doubt: str, warnings: list[str]) -> Decision:
    running = [cell.name for cell in snapshot.running]
    if doubt:
        return Decision(keep=dict.fromkeys(running, f"keep testing, but check the settings. {doubt}"))
    try:
        decision = strategy.decide(snapshot)
    except FitError as error:
        warnings.append(str(error))
        return Decision(keep=dict.fromkeys(running, f"keep testing, since there is no fit. {error}"))
    name = type(strategy).__name__
    if not isinstance(decision, Decision) or not isinstance(decision.stop, Mapping):
        raise InputError(f"{name}.decide must return Decision(stop={{cell: reason}}), not {decision!r}.")
    if strays := set(decision.stop) - {cell.name for cell in snapshot.cells if cell.state in ON_TEST}:
        raise InputError(
            f"{name}.decide stops cells that are not on test ({_checks.listing(sorted(map(str, strays)))}). "
            "Choose among snapshot.running."
        )
    return decision


def _being_loaded(running: list[CellState], cells: tuple[CellState, ...]) -> bool:
    """A batch that has not yet run can still be filled."""
    batches = {cell.batch for cell in running}
    return all(cell.age == 0 for cell in cells if cell.batch in batches)


def _summary(stop: list[str], staying: int, start: list[str], ended: str) -> str:
    parts = [
        f"Stop {_checks.listing(stop)}." if stop else "",
        f"Start {_checks.listing(start)}." if start else "",
        f"Keep {staying} {'cell' if staying == 1 else 'cells'} on test." if staying else "",
    ]
    if not staying and not start:
        parts.append(f"The campaign is done: {ended or 'no cell is left to test'}.")
    elif ended:
        parts.append(f"Start no more cells: {ended}.")
    return " ".join(filter(None, parts))

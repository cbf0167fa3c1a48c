"""Two groups of cells side by side."""

from collections.abc import Mapping, Sequence

import pandas as pd

from gptest.life import Comparison, LifeDistribution
from gptest.report.document import Document, Table
from gptest.report.plots.distribution import overlay_pictures
from gptest.report.wording import share, sureness, unit


def comparison_document(
    found: Comparison,
    fits: Mapping[str, LifeDistribution],
    bases: Sequence[str],
    axis: str,
    target: float,
    confidence: float,
    settings: Mapping[str, object],
) -> Document:
    (a, b), name = fits, f"B{target:g}"
    gain, low, high = (share(ratio - 1, signed=True) for ratio in found.ratio)
    lead = {
        "better": f"{b} has a longer {name} than {a}",
        "worse": f"{b} has a shorter {name} than {a}",
        "undecided": f"The data do not yet show whether {b} or {a} has the longer {name}",
    }
    answer = [
        f"{lead[found.verdict]}: the change is {gain} ({100 * confidence:g}% interval {low} to {high}).",
        f"The chance that {b} is the better is {sureness(found.probability)}.",
        *(f"{label}: {basis}" for label, basis in zip(fits, bases, strict=True)),
    ]
    rows = {a: found.a, b: found.b, "Difference": found.difference, "Ratio": found.ratio}
    frame = pd.DataFrame([(k, *v) for k, v in rows.items()], columns=["Group", "Estimate", "Lower", "Upper"])
    table = Table(f"{name} in {unit(axis)}, with {100 * confidence:g}% intervals", frame)
    return Document(
        "Comparison", answer, [table], overlay_pictures(fits, confidence), group_warnings(fits), settings
    )


def group_warnings(fits: Mapping[str, LifeDistribution]) -> list[str]:
    """Those that all groups share, once; then the others, each under its group's name."""
    each = [fit.warnings for fit in fits.values()]
    shared = [text for text in each[0] if all(text in own for own in each)]
    return shared + [
        f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings if text not in shared
    ]

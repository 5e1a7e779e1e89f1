"""The answer of `csmanet simulate`."""

from collections.abc import Sequence

from csmanet.cli.answers.layout import Answer, Figures, missing, span
from csmanet.cli.output import with_interval


def of_simulation(figures: Figures, names: Sequence[str]) -> Answer:
    """The estimates beside the exact values: of waits or, under timed visits, of sojourns."""
    what = "wait" if "wait_sd" in figures else "sojourn"
    means, half_widths, exact = (figures[f"mean_{what}{end}"] for end in ("", "_ci95", "_theory"))
    sentence = f"Over {figures['packets']:,} packets with seed {figures['seed']}, "
    if any(mean is not None for mean in means):
        sentence += f"{span(f'the mean {what}', means, names)}."
    else:
        sentence += f"{span(f'the median {what}', figures[f'{what}_median'], names)}."
    hits = [
        abs(mean - value) <= half
        for mean, half, value in zip(means, half_widths, exact, strict=True)
        if None not in (mean, half, value)
    ]
    if hits:
        sentence += f" Of {len(hits):,} exact values, the 95% intervals hold {sum(hits):,}."

    def estimates(key: str) -> list[str | None]:
        pairs = zip(figures[key], figures[f"{key}_ci95"], strict=True)
        return [None if mean is None else with_interval(mean, half) for mean, half in pairs]

    columns = {
        "packets": figures["served"],
        "mean wait": estimates("mean_wait"),
        "exact wait": figures["mean_wait_theory"],
        "mean sojourn": estimates("mean_sojourn"),
        "exact sojourn": figures["mean_sojourn_theory"] if what == "sojourn" else None,
        f"sd of {what}": figures[f"{what}_sd"],
        "exact sd": figures[f"{what}_sd_theory"] if what == "wait" else None,
        f"95% of {what}s below": figures[f"{what}_p95"],
    }
    words = {"mean_wait": "mean wait", "mean_wait_theory": "exact wait", f"{what}_sd": "sd"}
    notes = list(missing(figures, words | {"mean_wait_ci95": "intervals"}))
    return Answer(sentence, names, columns, notes)

"""The answers of `csmanet optimise`."""

from collections.abc import Sequence
from typing import Any

from csmanet.cli.answers.layout import Answer, Figures, as_sentence, missing, percent
from csmanet.cli.output import cell

# Smaller relative differences are the search's own error.
_NEGLIGIBLE = 1e-6


def of_polling(figures: Figures, names: Sequence[str], subject: str, baseline: str) -> Answer:
    """How `subject`, the setting as given, compares with the best one and with the `baseline`."""
    if not (best := figures["numerical"] or figures["closed_form"]):
        reason = figures["reasons"]["numerical"]
        return Answer(as_sentence(f"there is nothing to optimise: {reason}"), names, {})
    given = figures["given"]
    goal = "the best weighted wait" if figures["numerical"] else "the closed form's weighted wait"
    excess = given["objective"] / best["objective"] - 1
    if abs(excess) < _NEGLIGIBLE:
        near = f"has {goal}"
    else:
        near = f"comes within {percent(excess)} of {goal}" if 0 < excess < 0.05 else ""
    sentence = (
        f"{subject} {near or _compared(given, best, goal)}, and "
        f"{_compared(given, figures['baseline'], f'that of {baseline}')}."
    )
    keys = {"share of turns": "probabilities", "r": "r", "mean wait": "mean_wait"}
    if all(r in (1, None) for r in given["r"] + best["r"]):
        del keys["r"]
    columns = {"limit of p": figures.get("p_limit")} | {
        heading: setting[key]
        for words, key in keys.items()
        for heading, setting in ((words, given), (f"best {words}", best))
    }
    notes = [*missing(figures, {"probabilities": "share of turns", "numerical": "search"})]
    if given["objective"] < best["objective"] * (1 - _NEGLIGIBLE) and figures["numerical"]:
        notes.append("The setting as given lies outside the search: by its routing, or its budget.")
    totals = {"mean wait": given["objective"], "best mean wait": best["objective"]}
    return Answer(sentence, names, columns, notes, ("weighted sum", totals))


def _compared(setting: Figures, other: Figures, what: str) -> str:
    excess = setting["objective"] / other["objective"] - 1
    if abs(excess) < _NEGLIGIBLE:
        return f"equals {what}"
    return f"is {percent(abs(excess))} {'above' if excess > 0 else 'below'} {what}"


def of_timed(figures: Figures, names: Sequence[str]) -> Answer:
    """The best mean visit times, and the best order of a tour."""
    given, best = figures["baseline"], figures["numerical"]
    if best:
        present = f"the present {cell(given['objective'])}"
        sentence = (
            f"With the best mean visits, the mean sojourn is {cell(best['objective'])}. It "
            f"{_compared(best, given, present)}."
        )
    elif given:
        sentence = f"The mean sojourn is {cell(given['objective'])}, and no best visits are known."
    else:
        sentence = "There is nothing to optimise."
    settings = {
        "mean visit": given,
        "best mean visit": best,
        "best if changed alone": figures["one_at_a_time"],
    }
    columns: dict[str, Any] = {key: own and own["mean_visit"] for key, own in settings.items()}
    for key, heading in ("tour", "place in best tour"), ("central_tour", "in best central tour"):
        if tour := figures.get(key):
            places = {queue: place for place, queue in enumerate(tour["best_order"], 1)}
            columns[heading] = [places.get(queue) for queue in range(len(names))]
    words = {"numerical": "best mean visit", "one_at_a_time": "best if changed alone"}
    return Answer(sentence, names, columns, [*missing(figures, words), *figures["notes"]])

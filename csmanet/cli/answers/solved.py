"""The answers of `csmanet solve`."""

from collections.abc import Sequence

from csmanet.cli.answers.layout import Answer, Columns, Figures, as_sentence, missing, percent, span
from csmanet.cli.output import cell

_WAITS = {
    "mean wait": "mean_wait",
    "sd of wait": "wait_sd",
    "mean sojourn": "mean_sojourn",
}


def _columns(figures: Figures, keys: dict[str, str]) -> dict[str, Sequence[float] | None]:
    return {heading: figures.get(key) for heading, key in keys.items()}


def of_scenario(figures: Figures) -> Answer:
    """Where p settles, and the waits or the shares of time that follow."""
    names, clauses = figures["names"], []
    has_traffic = [load is not None for load in figures["load"]]
    if any(figures["mean_wait"] or ()):
        clauses.append(span("the mean wait", figures["mean_wait"], names))
    elif None not in figures["p_limit"]:
        clauses.append(span("the limit of p", figures["p_limit"], names))
    if (busy := figures["utilisation"]) is not None:
        clauses.append(f"the channel is busy for {percent(busy)} of the time")
    keys = {"load": "load", "best p": "p_optimal", "limit of p": "p_limit"}
    words = {"stable": "stability", "p_limit": "limit of p"}
    if not all(has_traffic):
        keys["share of time"], words["airtime"] = "airtime", "share of time"
    if any(has_traffic):
        words |= {"mean_wait": "mean wait", "wait_sd": "sd of wait"}
    sentence = as_sentence(", and ".join(clauses) or "theory gives neither p nor waits here")
    return Answer(sentence, names, _columns(figures, keys | _WAITS), list(missing(figures, words)))


def of_polling(figures: Figures, names: Sequence[str]) -> Answer:
    """The mean waits or, failing those, the conservation law."""
    keys = {"load": "load", **_WAITS, "mean queue length": "mean_queue_length"}
    words = {"mean_wait": "mean wait", "r_for_exhaustiveness": "r needed"}
    start = f"At a total load of {cell(sum(figures['load']))}, "
    if figures["mean_wait"]:
        sentence = f"{start}{span('the mean wait', figures['mean_wait'], names)}."
        words["wait_sd"] = "sd of wait"
    elif (total := figures["conservation_rhs"]) is not None:
        sentence = f"{start}the mean waits, each times its weight below, add up to {cell(total)}."
        keys["weight"] = "conservation_weights"
    else:
        sentence = f"{start}the queues are stable, but theory gives no mean waits."
        keys["mean time between visits"] = "mean_cycle_times"
    if "r_for_exhaustiveness" in figures:
        keys |= {"exhaustiveness": "exhaustiveness", "r needed": "r_for_exhaustiveness"}
    notes = [*missing(figures, words | {"covariances_at_polling": "covariances"})]
    if figures.get("covariances_at_polling"):
        keys["variance when polled"] = "variance_queue_at_polling"
        notes.append("The covariances are a matrix for each queue, so only --json shows them.")
    return Answer(sentence, names, _columns(figures, keys), notes)


def of_timed(figures: Figures, names: Sequence[str]) -> Answer:
    """The sojourn times under timed visits."""
    clause = span("the mean sojourn", figures["mean_sojourn"], names)
    if overall := figures["mean_sojourn_overall"]:
        clause += f", and over all jobs it is {cell(overall)}"
    keys = {"load": "load", **_WAITS, "mean queue length": "mean_queue_length"}
    columns: Columns = {
        **_columns(figures, keys),
        **_by_point(figures, "sojourn_percentiles", "sojourn_percentile_levels", "{}% below", 100),
        **_by_point(figures, "sojourn_lst", "sojourn_lst_points", "transform at {}", 1),
    }
    notes = [*missing(figures, {"sojourn_percentiles": "percentiles"}), *figures["notes"]]
    if "joint_pmf" in figures or "joint_pmf_at_polling" in figures:
        notes.append("The joint distribution is too large for a table, so only --json shows it.")
    return Answer(as_sentence(clause), names, columns, notes)


def _by_point(figures: Figures, key: str, points: str, heading: str, factor: float) -> Columns:
    columns = zip(*figures.get(key) or (), strict=True)
    return {
        heading.format(f"{factor * point:g}"): column
        for point, column in zip(figures.get(points, ()), columns, strict=False)
    }

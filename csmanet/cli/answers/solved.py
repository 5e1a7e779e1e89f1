"""The answers of `csmanet solve`."""

from collections.abc import Iterator, Sequence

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
    names, has_traffic = figures["names"], [load is not None for load in figures["load"]]
    differs = figures["goodput"] != figures["airtime"]
    keys = {"load": "load", "best p": "p_optimal", "limit of p": "p_limit"}
    words = {"stable": "stability", "p_limit": "limit of p"}
    if differs or not all(has_traffic):
        keys["share of time"], words["airtime"] = "airtime", "share of time"
    if differs:
        keys["goodput"], words["goodput"] = "goodput", "goodput"
    if any(has_traffic):
        words |= {"mean_wait": "mean wait", "wait_sd": "sd of wait"}
    keys["attempts that collide"] = "collided_attempts"
    sentence = as_sentence(", and ".join(_findings(figures)) or "theory gives no p and no waits")
    notes = [*_channel_notes(figures), *missing(figures, words)]
    return Answer(sentence, names, _columns(figures, keys | _WAITS), notes)


def _findings(figures: Figures) -> Iterator[str]:
    names, busy, on_graph = figures["names"], figures["utilisation"], "clean" in figures
    if any(figures["mean_wait"] or ()):
        yield span("the mean wait", figures["mean_wait"], names)
    elif on_graph and busy is not None:
        what = "share of time" if figures["goodput"] == figures["airtime"] else "goodput"
        yield span(f"the {what}", figures["goodput"], names)
    elif None not in figures["p_limit"]:
        yield span("the limit of p", figures["p_limit"], names)
    elif len(figures.get("stable_states", ())) > 1:
        yield f"{figures['reasons']['p_limit']}, so chance decides where a run ends"
    about = "about " * figures["approximate"]
    if busy is not None and (on_graph or busy > 1):
        yield f"on average {about}{cell(busy, 3)} transmissions are getting through at once"
    elif busy is not None:
        yield f"turns that get through fill {about}{percent(busy)} of the time"


def _channel_notes(figures: Figures) -> Iterator[str]:
    if (collided := figures.get("collided")) is not None:
        slots = cell(figures["idle_slots"], 3)
        yield f"{percent(collided)} of the rounds collide, and a round has {slots} idle slots."
    if best := figures.get("best_backoff_rate"):
        yield f"For these p, the best backoff_rate is {cell(best)}."
    if bianchi := figures.get("bianchi_utilisation"):
        yield f"By Bianchi's formula, turns that get through fill {percent(bianchi)} of the time."
    if unmet := figures.get("unmet_targets"):
        least = figures["least_backoff_rate"]
        way_out = f" All do from a backoff_rate of {cell(least)}." if least else ""
        yield f'Not all nodes reach their targets: "{unmet[0]}" falls short.{way_out}'
    if figures["approximate"]:
        yield "These figures are approximate."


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

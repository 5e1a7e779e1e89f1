"""Which answer a command gives for which kind of file."""

from collections.abc import Callable

from csma_core.config.models import Model
from csma_core.config.scenario import Scenario
from csmanet.cli.answers import optimised, simulated, solved
from csmanet.cli.answers.layout import Answer, Figures, print_answer
from csmanet.inputs.sources import Document, check


def print_figures(command: str, figures: Figures, document: Document) -> None:
    """Print what `command` found for the scenario or model in `document`."""
    subject = check(document)
    if isinstance(subject, Scenario):
        print_answer(figures, _for_scenario(command, subject), "node")
    else:
        print_answer(figures, lambda own: _for_model(command, own, subject), "queue")


def _for_scenario(command: str, scenario: Scenario) -> Callable[[Figures], Answer]:
    if command == "solve":
        return solved.of_scenario
    adapts = all(node.algorithm.kind == "adaptive" for node in scenario.all_nodes)
    subject = "Algorithm 5.1" if adapts else "The scenario"
    return lambda phase: optimised.of_polling(phase, phase["names"], subject, "equal p")


def _for_model(command: str, figures: Figures, model: Model) -> Answer:
    names = [queue.name or f"queue {index}" for index, queue in enumerate(model.queues)]
    if command == "simulate":
        return simulated.of_simulation(figures, names)
    if command == "solve":
        return (solved.of_polling if model.kind == "polling" else solved.of_timed)(figures, names)
    if model.kind == "polling":
        return optimised.of_polling(figures, names, "The model", "treating all queues alike")
    return optimised.of_timed(figures, names)

"""Playing a scenario into a folder, without the summary or the report."""

from csma_core.config.reading import read_table
from csma_core.config.scenario import resolve
from csma_core.run_folder.folder import open_run
from csmanet.engines.dispatch import play
from csmanet.inputs.bundled import example_path


def example(name, **changes):
    return read_table(example_path(name)) | changes


def played(table, folder, engine="fast"):
    folder.mkdir(parents=True, exist_ok=True)
    scenario = resolve({"seed": 1} | table, "test")
    play(scenario.until(scenario.rounds) if scenario.rounds else scenario, folder, engine)
    return open_run(folder)


def digest(run):
    return run.slices[-1].digest


def replayed_digest(folder, into):
    """The digest that the folder's scenario.json gives on `local`."""
    return digest(played(read_table(folder / "scenario.json"), into, "local"))

"""The keys of a simulation study."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from drflow.data.study import limits
from drflow.data.study.keys import FolderName, Keys, Text
from drflow.data.study.trial import deltas
from drflow.data.study.validation import BadKey, validate_as
from drflow.designs import validate
from drflow.errors import InputError


class Truth(Keys):
    term: Text
    value: float
    visit: Text | None = None


class Scenario(Keys):
    name: Text
    data: dict[str, float] = Field(default_factory=dict)
    """Arguments of the generator."""
    study: dict[str, Any] = Field(default_factory=dict)
    """The keys of a study, added to the simulation's own."""
    generator: Text | None = None
    truth: list[Truth] | None = None
    follow_advice: bool = False
    """Whether a data set that the second opinion flags is analysed again, with the lines that it suggests."""


class Simulation(Keys):
    design: Literal["simulation"]
    title: Text
    name: FolderName | None = None
    """The study's folder under `reports/`, and its history. By default the study file's stem."""
    generator: Text | None = None
    replicates: Annotated[int, Field(ge=2, le=limits.REPLICATES)] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**64)] = 1
    scale: Annotated[float, Field(gt=0)] = 1.0
    """Errors are multiplied by this before they are summarised."""
    study: dict[str, Any] = Field(default_factory=dict)
    truth: list[Truth] = Field(default_factory=list)
    scenarios: Annotated[list[Scenario], Field(min_length=1)]
    published: Text | None = None
    """A CSV file of published figures, relative to the study file."""

    def recipe(self, scenario: Scenario) -> dict[str, Any]:
        """All that a scenario's replicates depend on."""
        generator = scenario.generator or self.generator
        return {
            "generator": generator,
            "data": scenario.data,
            "study": self.study | scenario.study,
            "seed": self.seed,
        } | ({"follow_advice": True} if scenario.follow_advice else {})


def validate_simulation(keys: Mapping[str, Any]) -> Simulation:
    simulation: Simulation = validate_as(Simulation, keys)
    names = [scenario.name for scenario in simulation.scenarios]
    for index, scenario in enumerate(simulation.scenarios):
        try:
            delta = deltas(validate(simulation.recipe(scenario)["study"]))
            if delta and any(len(values) > 1 for values in (delta.values() if isinstance(delta, dict) else [delta])):
                raise InputError("Its 'truth' is that of one 'delta', so give one value for each arm.")
            if names.count(scenario.name) > 1 or not (scenario.truth or simulation.truth):
                raise InputError("It needs a name of its own, and a 'truth'.")
        except InputError as error:
            raise BadKey(f"In the scenario {scenario.name!r}: {error}", ("scenarios", index)) from None
    return simulation

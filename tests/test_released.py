"""Programs that were written for an earlier release keep working."""

import importlib
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import npp
from baselines import ETAS, ParticleFilter, SmoothedSeismicity, SpaceTimeETAS
from npp import released
from npp.core.figures import Table
from npp.data.space.grid import Grid
from npp.forecasting.advisory import Advisory
from npp.forecasting.zone_map import ZoneMap

# Every path below the packages' top that a released manual, notebook or config names.
DOCUMENTED = [
    "baselines.coarse_grained.spectra",
    "baselines.coarse_grained.study:paper_experiments",
    "baselines.dthp.covid:beside_the_paper",
    "baselines.dthp.covid:read_deaths",
    "baselines.etas.bayes.study:paper_experiments",
    "baselines.etas.pairwise:log_intensities",
    "baselines.etas.pairwise:value_and_gradient",
    "baselines.renewal.study:paper_experiments",
    "npp.cli:main",
    "npp.data.download.zenodo:read_avn",
    "npp.evaluation.scores:mean_scores",
    "npp.evaluation.scores:score",
    "npp.exhibits:Chart",
    "npp.exhibits:Exhibit",
    "npp.forecasting.advisory:AftershockModel",
    "npp.forecasting.advisory:Aftershocks",
    "npp.forecasting.advisory:Situation",
    "npp.model:EventModel",
    "npp.neural.encoder:EncoderNetwork",
    "npp.neural.model:NeuralModel",
    "npp.neural.network:EventNetwork",
    "npp.neural.recast:Recast",
    "npp.numerics.decay:sums_and_integrals",
    "npp.scoring:Rates",
    "npp.simulation:EventBudget",
    "npp.storage:Storable",
    "npp.triggering:SpaceTriggering",
    "npp.triggering:Triggering",
]
# Where a release defined a public name that has moved since. Editors write imports from there.
DEFINED_AT = [
    "baselines.etas.space.synthetic:simulate_located_catalog",
    "npp.neural.anchored.model:NeuralETAS",
    "npp.neural.locations.joined:NeuralSpace",
    "npp.neural.locations.model:NeuralLocations",
    "npp.neural.neural_etas:NeuralETAS",
    "npp.neural.recurrent.model:NeuralPointProcess",
    "npp.neural.stockman:NeuralPointProcess",
]


@pytest.mark.parametrize("path", DOCUMENTED)
def test_documented_paths_can_be_imported(path):
    module, _, name = path.partition(":")
    assert hasattr(importlib.import_module(module), name or "__doc__")


@pytest.mark.parametrize("path", DEFINED_AT)
def test_a_public_name_is_still_found_where_it_was_defined(path):
    module, name = path.split(":")
    package = importlib.import_module(module.partition(".")[0])
    assert getattr(importlib.import_module(module), name) is getattr(package, name)


@pytest.mark.parametrize(("old", "new"), released.MOVED_MODULES.items())
def test_a_released_path_is_the_module_of_today(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
    assert importlib.import_module(new).__spec__.name == new


def test_every_moved_name_leads_somewhere():
    for module, names in released.MOVED_NAMES.items():
        assert all(hasattr(importlib.import_module(module), name) for name in names)
        assert not hasattr(importlib.import_module(module), "never_released")


def test_released_paths_work_as_the_first_thing_that_a_program_does():
    program = (
        "import npp; npp.simulation.EventBudget; npp.storage.Storable\n"
        "from npp.data.reading.catalogs import read_catalog\n"
        "assert read_catalog is npp.read_catalog"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_module_that_never_existed_is_not_found():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("npp.commands.never_released")


def test_a_model_may_still_override_exhibits(task):
    @dataclass(kw_only=True)
    class Mine(ETAS):
        def exhibits(self, task):
            return [*super().exhibits(task), Table("Mine", "")]

    result = npp.compare(task, {"mine": Mine(window=60.0)}).results["mine"]
    titles = [item.title for item in result.figures_and_tables]
    assert titles == ["A fit for each window", "Parameters by window", "Mine"]
    assert result.exhibits is result.figures_and_tables


def test_time_independent_kernels_may_still_be_called_lasting():
    model = npp.NeuralLocations(etas=SpaceTimeETAS(), parts=["shifts", "lasting"])
    assert model.parts == ["shifts", "time_independent"]


def test_locations_may_still_be_called_places(located_task):
    events, points = (np.zeros(1, int), np.ones(1), np.ones(1), np.zeros(1, bool)), np.ones((1, 2))
    simulated = npp.Simulations(*events, places=points)
    assert simulated.locations is points and simulated.places is points
    assert (replace(simulated, places=2 * points).locations == 2).all()
    model, where = SmoothedSeismicity().fit(located_task), located_task.located.places[None, :3]
    times = located_task.catalog.times[-1:]
    by_name = model.location_density(located_task, times, places=where)
    np.testing.assert_array_equal(by_name, model.location_density(located_task, times, where))


def test_regions_grids_and_zone_maps_still_know_places(located_task):
    region, points = located_task.located.region, located_task.located.locations[:3]
    grid = Grid.over(region)
    for method in (region.contains, region.coordinates, grid.cells_of):
        np.testing.assert_array_equal(method(places=points), method(points))
    assert ZoneMap(grid, np.ones(grid.n_cells), places=points).places is points


def test_etas_still_gives_the_branching_ratio_of_any_parameters(task):
    model = ETAS().fit(task)
    theta, reported = model.parameters.as_array(), model.params()["branching_ratio"]
    ratios = model.branching_ratio(task, np.array([theta, theta * [1, 2, 1, 1, 1]]))
    assert ratios == pytest.approx([reported, 2 * reported])


def test_results_still_answer_to_their_earlier_names(task):
    run = npp.compare(task, {"etas": ETAS(), "again": ETAS()})
    assert run.twins == {"again": "etas"} and list(run.without_twins().models) == ["etas"]
    issued = npp.forecast(task, run.models, npp.ForecastOptions(n_catalogs=5))
    assert issued.twins == run.twins and issued.doubts is issued.magnitude_mismatches
    assert isinstance(Advisory.outlook, property) and isinstance(Advisory.doubt, property)
    assert ParticleFilter.outlook is ParticleFilter.recurrence_table

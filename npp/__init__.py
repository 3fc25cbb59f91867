"""npp fits neural and classical point processes in one loop, and forecasts earthquakes."""

from importlib import import_module
from typing import Any

from npp import released

__version__ = "0.3.0"

released.install_aliases()

# Names are imported on first use, so that light commands never wait for torch.
_HOMES = {
    "Background": "npp.process.background",
    "BacktestOptions": "npp.forecasting.backtest",
    "Catalog": "npp.data.catalog",
    "CatalogTask": "npp.data.catalog_task",
    "CountModel": "npp.core.count_model",
    "CountTask": "npp.data.counts",
    "Counts": "npp.data.counts",
    "Covariates": "npp.data.covariates",
    "Decoder": "npp.neural.decoders.base",
    "ETASProcess": "npp.process.etas",
    "Encoder": "npp.neural.encoders.base",
    "EncoderDecoder": "npp.neural.encoder_decoder.model",
    "EventModel": "npp.core.model",
    "FitError": "npp.errors",
    "ForecastOptions": "npp.forecasting.options",
    "InputError": "npp.errors",
    "IntensityDecoder": "npp.neural.decoders.intensities",
    "IntensityFree": "npp.neural.encoder_decoder.named",
    "Model": "npp.core.model",
    "NeuralAftershocks": "npp.neural.neural_aftershocks.model",
    "NeuralETAS": "npp.neural.neural_etas.model",
    "NeuralHawkes": "npp.neural.encoder_decoder.named",
    "NeuralLocations": "npp.neural.neural_space.locations",
    "NeuralPointProcess": "npp.neural.encoder_decoder.named",
    "NeuralSpace": "npp.neural.neural_space.model",
    "Operational": "npp.neural.operational.model",
    "RMTPP": "npp.neural.encoder_decoder.named",
    "Rates": "npp.core.model",
    "Recast": "npp.neural.encoder_decoder.named",
    "Record": "npp.data.records",
    "RecordModel": "npp.core.record_model",
    "RecordTask": "npp.data.records",
    "Records": "npp.data.records",
    "Run": "npp.evaluation.run",
    "Runtime": "npp.core.runtime",
    "SequenceModel": "npp.core.sequences.model",
    "SequenceTask": "npp.data.sequence_task",
    "Sequences": "npp.data.sequences",
    "SimulationPlan": "npp.core.simulation",
    "Simulations": "npp.core.simulation",
    "SpaceModel": "npp.core.space_model",
    "TransformerHawkes": "npp.neural.encoder_decoder.named",
    "Window": "npp.data.split",
    "advise": "npp.forecasting.advisory",
    "advisory_geojson": "npp.forecasting.geojson",
    "backtest": "npp.forecasting.backtest",
    "compare": "npp.evaluation.loop",
    "forecast": "npp.forecasting.forecast",
    "forecast_geojson": "npp.forecasting.geojson",
    "keep": "npp.forecasting.keeping",
    "load_run": "npp.evaluation.run",
    "load_sweep": "npp.evaluation.sweep",
    "parameter": "npp.process.background",
    "read_catalog": "npp.io.reading.catalogs",
    "read_counts": "npp.io.reading.counts",
    "read_covariates": "npp.io.reading.covariates",
    "read_records": "npp.io.reading.records",
    "read_sequences": "npp.io.reading.sequences.reader",
    "show": "npp.report.show",
    "verify": "npp.forecasting.verifying",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if released.path_today(f"npp.{name}"):
        return import_module(f"npp.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'npp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

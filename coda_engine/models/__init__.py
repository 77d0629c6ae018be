"""Prediction from compositions (Greenacre, sections 3.3 and 3.4)."""

from coda_engine.models.elastic_net import elastic_net_path
from coda_engine.models.glm import Family
from coda_engine.models.model import Model, Refit, refit
from coda_engine.models.stepwise import Selection, composition_test, stepwise_logratios, stepwise_power, stepwise_powers

__all__ = [
    "Family",
    "Model",
    "Refit",
    "Selection",
    "composition_test",
    "elastic_net_path",
    "refit",
    "stepwise_logratios",
    "stepwise_power",
    "stepwise_powers",
]

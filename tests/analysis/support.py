"""Small models, and models estimated from a source."""

from functools import cache

import numpy as np

from qreactive.estimator.estimator import Estimator
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.models import IntensityTable, ModelRecord
from qreactive.messages.settings import Settings
from qreactive.sources.simulated.demo import demo_source
from qreactive.storage.model_files import load_model
from tests.support import shared

QUEUE = np.arange(25)


def rates(limit, cancel, market, refill=None):
    """[row][kind], with `cancel` for each order in the queue."""
    arriving = np.where(QUEUE > 0, limit, limit if refill is None else refill)
    return np.stack([arriving, cancel * QUEUE, market * (QUEUE > 0)], axis=1).tolist()


def model_of(*levels, small=0.0, usual=0.0):
    table = IntensityTable(
        aes=[1.0] * len(levels), rates=list(levels), small=small, usual=usual, follow_rate=0.7
    )
    return ModelRecord(
        symbol="X", version=0, seq=0, ts_ns=0, kind="I", tick=0, events=0, seconds=0, table=table
    )


SMALL = model_of([rates(1.2, 0.25, 0.5, refill=0.6)], [rates(1.0, 0.25, 0)], [rates(1.5, 0.25, 0)])
MOVES = {"theta": 0.7, "theta_reinit": 0.5}


def france_telecom():
    return load_model(shared("paper/france-telecom-intensities.csv"))


def estimated(source, symbol, **settings):
    normaliser = Normaliser(symbol, Settings(**settings))
    estimator = Estimator(symbol, Settings(**settings))
    mine = (updates for updates in source if updates.symbol == symbol)
    return [model for updates in mine for model in estimator.step(normaliser.step(updates))][-1]


@cache
def demo_model(duration=12_000):
    """With real sizes."""
    return estimated(demo_source(duration=duration), "SIM-STOCK")


def distance(one, other):
    """In total variation, between laws of any shapes."""
    shape = np.maximum(np.shape(one), np.shape(other))
    one, other = (np.pad(law, [(0, n) for n in shape - np.shape(law)]) for law in (one, other))
    return np.abs(one - other).sum() / 2

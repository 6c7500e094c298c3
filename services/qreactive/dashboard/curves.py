"""A model's intensities against the queue size, as the page draws them."""

from typing import Any

from qreactive.messages.models import ModelRecord


def curves_of(model: ModelRecord) -> dict[str, Any]:
    return {"version": model.version, "rates": model.table.rates if model.table else None}

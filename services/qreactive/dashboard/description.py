"""The OpenAPI description. The shapes of the answers come from the records that are sent."""

from typing import Any

import msgspec
from fastapi import FastAPI

from qreactive.dashboard.questions import AdviceAnswer, FillAnswer, PlanAnswer
from qreactive.dashboard.views import SymbolStatus
from qreactive.messages.events import CLOSED, STATUS_NAMES
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import Scoreboard

_REFERENCE = "#/components/schemas/{name}"
_REFUSALS = {
    400: "The query makes no sense.",
    404: "There is no such symbol.",
    409: "The symbol has no answer now, as when it is stale or has only just started.",
    429: "Too many are asking; try again in a second.",
}


class Refusal(msgspec.Struct):
    """Why a request was not answered."""

    detail: str


def _number(text: str, kind: str = "number") -> dict[str, Any]:
    return {"type": [kind, "null"], "description": text}


_SIGNAL_FIELDS = {
    "format": {"type": "integer"},
    "symbol": {"type": "string"},
    "seq": {"type": "integer", "description": "The number of the symbol's update"},
    "ts_ns": {"type": "integer", "description": "Event time in UTC. Read it as 64 bits"},
    "source_row": _number("For a file, the book row from 0", "integer"),
    "status": {"enum": STATUS_NAMES[:CLOSED], "description": "Act only on ok"},
    "model_version": _number("The model that it used", "integer"),
    **{name: _number("") for name in ("bid", "ask", "bid_size", "ask_size")},
    "expected_mid": _number("After its next move"),
    "p_up": _number("The next change of the mid is a rise"),
    "p_fill_bid": _number("A new order at the best bid trades before the best ask is used up"),
    "p_fill_ask": _number("A new order at the best ask trades before the best bid is used up"),
}
_SIGNAL = {
    "description": "Also p_fill_bid_10s, p_fill_ask_10s, expected_move_10s and volatility_10s for "
    "each horizon, and each probability before calibration as NAME_raw. "
    "What cannot be computed is null.",
    "type": "object",
    "properties": _SIGNAL_FIELDS,
    "required": [*_SIGNAL_FIELDS],
    "additionalProperties": {"type": ["number", "null"]},
}


def answers(
    name: str, *refusals: int, listed: bool = False, media: str = "application/json"
) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    schema: dict[str, Any] = {"$ref": _REFERENCE.format(name=name)}
    if listed:
        schema = {"type": "array", "items": schema}
    refusal = {"application/json": {"schema": {"$ref": _REFERENCE.format(name="Refusal")}}}
    return {
        200: {"description": "The answer.", "content": {media: {"schema": schema}}},
        **{code: {"description": _REFUSALS[code], "content": refusal} for code in refusals},
    }


def complete_description(app: FastAPI, has_token: bool) -> None:
    """FastAPI keeps the document that it has made, so these changes last."""
    document = app.openapi()
    answered = FillAnswer, AdviceAnswer, PlanAnswer
    records = SymbolStatus, *answered, OrderUpdate, ModelRecord, Scoreboard, Refusal
    _, schemas = msgspec.json.schema_components(records, ref_template=_REFERENCE)
    document["components"] = {
        "schemas": {"Signal": _SIGNAL, **schemas},
        "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    }
    if has_token:
        document["security"] = [{"token": []}]
    for path in document["paths"].values():
        path["get"]["responses"].pop("422", None)  # ours is 400

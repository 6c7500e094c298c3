"""What an operator tells a running deployment to do with a symbol's model, and what came of it."""

import msgspec

from qreactive.messages.models import Action, ModelRecord

FORMAT = 1


class Command(msgspec.Struct, frozen=True, kw_only=True, tag="command"):
    """`load` replaces the model, its counts and any calibration that it has. `pin` puts a model in
    use until `unpin`, while the counts go on. `drop` ends the symbol until a `load`."""

    format: int = FORMAT
    id: str
    symbol: str
    action: Action
    model: ModelRecord | None = None  # for `load` and `pin`
    pin: bool = False  # what is loaded
    note: str = ""  # such as where the model came from


class CommandResult(msgspec.Struct, frozen=True, kw_only=True, tag="result"):
    """The estimator refuses a command, or passes it on. It has taken effect once the predictor
    says so."""

    format: int = FORMAT
    id: str
    symbol: str
    service: str
    refusal: str | None = None
    model_version: int | None = None  # that the command made

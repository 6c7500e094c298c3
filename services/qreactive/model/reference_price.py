"""The paper's reference price."""

from qreactive.compiled.kernels import inlined


@inlined
def reference_price(best_bid: int, best_ask: int, previous: int) -> int:
    """The centre of the book in half ticks, from prices in ticks. It lies between two ticks."""
    mid = best_bid + best_ask
    if mid & 1:
        return mid
    # An even spread puts the mid on a tick, where orders can rest.
    return mid + 1 if previous > mid else mid - 1

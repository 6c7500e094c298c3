"""Buys passively: joins the bid when a fill is likely, and crosses the spread when it is not.

    python examples/passive_buyer.py 127.0.0.1:9092 SIM-STOCK

It only prints its decisions. A real algo would send its orders to the venue as well.
"""

import sys
import uuid

from qreactive import Order, subscribe

SIZE = 1
JOIN_ABOVE, CROSS_BELOW = 0.3, 0.05


def buy(address: str, symbol: str, prefix: str = "qreactive") -> None:
    name, resting = {"symbol": symbol, "order_id": uuid.uuid4().hex}, False
    with subscribe(address, symbol, prefix=prefix) as signals:
        for signal in signals:
            if not resting and signal["status"] == "ok" and signal["p_fill_bid"] > JOIN_ABOVE:
                print(f"joining the bid at {signal['bid']}: p_fill_bid {signal['p_fill_bid']:.2f}")
                signals.send(Order(**name, side="bid", price=signal["bid"], size=SIZE, horizon=60))
                resting = True
            for update in signals.order_updates():
                if update.state == "rejected":  # the price has moved on in the meantime
                    print(update.reason)
                    resting = False
                elif update.state != "resting":
                    print(update.state)
                    return
                elif update.estimate:
                    chance = update.estimate.p_complete_fill
                    print(f"{update.ahead:g} ahead, fills with probability {chance:.2f}")
                    if chance < CROSS_BELOW:
                        print(f"crossing the spread at {signal['ask']}")
                        signals.send(Order(**name, action="withdraw"))
                        return


if __name__ == "__main__":
    buy(*sys.argv[1:])

"""An order that rests in a queue, and what the order flow does to it.

Each user of `resting.follow` names its rule for cancellations, and what a quote of the other side
at the order's price does:

    a probe, which teaches the signals           uniform      fills it, by the book
    a shadow, which teaches what_if              the default  trades its own size
    a trial's or a paper order, for the advice   the default  fills it
    a tracked order; the simulator's tables      the user's   fills it, by the book, unless shown
    a shown order, scored after its cancellation the user's   trades its own size
    ours in the market with memory               the user's   trades its own size, by the book
    a backtest's                                 the user's   trades its own size
"""

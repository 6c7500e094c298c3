"""The engine of the memory model.

Queues, spreads and bursts beyond any that were seen are pushed back, so no model can run away.

Two numbers of the news are fitted to the data, by a few short simulations. The lean matches the
correlation of the imbalance with the next 10 s move. The spells match how much volatility clusters,
up to a limit that keeps the order flow from becoming too bursty.

Our purchases and sales keep separate shifts, and an order never gains from the other side's. That
is cautious, and no round trip or quote gets a better price than in the market without us. The book
moves by whole ticks, so a shift of 0.3 is one tick in three runs out of ten. It refills in the time
in which a median best queue trades, and at most 5 s. Past the five levels, the price rises as the
root of the volume.
"""

"""The signals: the raw model's, corrected by what the stream has taught.

Hundreds of books share one price move, so outcomes alone teach slowly. Under the memory model, a
forecast also learns from the forecasts that followed it, and is scored on real outcomes only. At a
spread of one tick, the up-move and the fill start mostly from the imbalance of the best queues,
which predicted real moves a little better than the simulator did.
"""

"""Whether to post or to cross: what each choice costs, learned from shadow orders.

Deadlines count in price moves and traded queues, so what was learned carries over to busier or
slower hours. A jump of over 40 spreads is learned as 40.

The cost, its variance, the chance of a passive fill and the number of later posts are each learned
for three ways of making the later choices: the cheapest without fees, the cheapest if taking costs
half a price unit more, and plain pegging. The user's fees mix the first two. If the user dislikes
risk or messages, pegging competes with them. An order may also act as if it had a shorter deadline,
and gets the best of those.

In a fallback the advice takes only to save a quarter of the spread, and does not chase a price that
is younger than the latency. At a fine tick an order lives through hundreds of changes of the price,
and the fit's small errors add up. There, paper orders start by the clock, and what the last of them
paid beyond the forecast is added to it.
"""

"""What is predicted. Every table, learner and score has one entry for each target."""

from qreactive.messages.settings import MAX_HORIZONS

UP = 0  # the next move of the mid is a rise
FILL = 1  # an order at the back of the best queue trades before the opposite queue is used up
FIRST_HORIZON = 2  # it trades within the first horizon; the other horizons follow
TARGETS = FIRST_HORIZON + MAX_HORIZONS

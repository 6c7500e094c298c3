"""Tables with a header: the user's own, and what vendors' tables share."""

"""Whether to post or to cross: what each choice costs, learned from shadow orders."""

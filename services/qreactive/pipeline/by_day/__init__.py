"""Runs over many symbols and days, which can be shared among workers and resumed.

Workers first cut the files into pieces, each of one symbol and day. Then each symbol's days go in
order, and its whole state passes from one to the next. All that is stored is named by a digest of
what it came from, so whatever is found under its name need not be made again.
"""

"""Bounds on a file, far above real use, so that a wrong file is refused before memory runs out."""

MAX_LINE_BYTES = 1 << 20
MAX_LEVELS = 1000  # on each side of one row
MAX_CELL_BYTES = 4096  # of text in Parquet
MAX_EMPTY_LINES, MAX_EMPTY_BYTES = 2_000_000, 1 << 27  # a spreadsheet can leave a million
MAX_SYMBOLS = 2000  # that one run replays
MAX_NAMES = 10_000  # of symbols in the tables of trades, whether or not they are replayed
MAX_PRICES = 1_000_000  # on each side of a book that we rebuild
MAX_ORDERS = 16_000_000  # resting in one symbol's book
LARGEST = 4 * 10**18  # of any integer, so that two of them can be added

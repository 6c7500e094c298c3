"""Updates in, books on the tick grid and classified order flow out."""

"""The last books of a feed, among which a report of ours looks for its change."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from qreactive.compiled.records import Vector, joined, selected
from qreactive.matching.rules import beyond
from qreactive.messages.events import State
from qreactive.messages.updates import SECOND, Feed

# The furthest that a report is from its change in the feed, either way. In a quiet market it is so
# many books instead, up to the longer time.
GRACE_NS, QUIET_BOOKS, QUIET_GRACE_NS = SECOND, 8, 5 * SECOND
LOOK_BACK = 256  # books
_MOST_BOOKS = 4096

Sizes = dict[int, int]  # of one side: size units by price in billionths, from the best
Place = tuple[int, int]  # a side and a price


class Book:
    """One book as the feed shows it, and as `market` without our orders."""

    def __init__(self, state: Vector[State], feed: Feed) -> None:
        row = state[0]
        self.state = self.market = state
        self.seq, self.ts_ns, self.follows = int(row["seq"]), int(row["ts_ns"]), not row["restart"]
        self.is_grouped, self._feed_depth = feed.grouped, feed.depth
        self.traded: list[int] = row["traded"].tolist()

    @cached_property
    def sizes(self) -> list[Sizes]:
        return sizes_of(self.state)

    @cached_property
    def market_sizes(self) -> list[Sizes]:
        return self.sizes if self.market is self.state else sizes_of(self.market)

    @cached_property
    def depth(self) -> int:
        return max(self._feed_depth, *map(len, self.sizes))

    def may_go_deeper(self, side: int) -> bool:
        return self.is_grouped or len(self.sizes[side]) >= self.depth

    def size_at(self, side: int, price: int) -> int | None:
        """None where it cannot be seen."""
        sizes = self.sizes[side]
        if price in sizes:
            return sizes[price]
        if not sizes:
            return 0 if self.sizes[1 - side] else None
        is_past = beyond(side, price, next(reversed(sizes))) > 0
        return None if is_past and self.may_go_deeper(side) else 0

    def change_at(self, before: "Book", side: int, price: int) -> int | None:
        old, new = before.size_at(side, price), self.size_at(side, price)
        return None if old is None or new is None or not self.follows else new - old

    def changes(self, before: "Book") -> dict[Place, int]:
        found = {}
        for side in range(2):
            for price, _ in before.sizes[side].items() ^ self.sizes[side].items():
                if change := self.change_at(before, side, price):
                    found[side, price] = change
        return found

    def traded_at(self, before: "Book", side: int, price: int) -> int:
        """A book says only how much has hit each side, which is taken to start at the best."""
        left = self.traded[side]
        for level, size in before.sizes[side].items() if left else ():
            if level == price:
                return max(min(left, size), 0)
            left -= size - self.sizes[side].get(level, 0)
        return 0


def sizes_of(state: Vector[State]) -> list[Sizes]:
    row = state[0]
    sides = zip(row["px"].tolist(), row["sz"].tolist(), strict=True)
    return [{price: size for price, size in zip(*side, strict=True) if size} for side in sides]


class History:
    """Until somebody looks, books wait as they came, so a feed without orders pays nothing."""

    def __init__(self) -> None:
        self.books: deque[Book] = deque()
        self._waiting: deque[Vector[State]] = deque()
        self._rows = 0

    def pass_over(self, states: Vector[State]) -> None:
        if not len(states):
            return
        if len(states) > LOOK_BACK:
            states = selected(states[-LOOK_BACK:])
        self._waiting.append(states)
        self._rows += len(states)
        while self._rows - len(self._waiting[0]) >= LOOK_BACK:
            self._rows -= len(self._waiting.popleft())

    def catch_up(self, feed: Feed) -> None:
        if not self._rows:
            return
        states = joined(self._waiting)[-LOOK_BACK:]
        oldest_ns = states["ts_ns"][-1] - GRACE_NS
        first = max(int((states["ts_ns"] >= oldest_ns).argmax()) - 1 - QUIET_BOOKS, 0)
        self._waiting.clear()
        self._rows = 0
        for row in range(first, len(states)):
            self.add(Book(states[row : row + 1], feed))
        self.forget(self.books[-1].seq)

    def add(self, book: Book) -> None:
        if self.books and self.books[-1].seq + 1 != book.seq:
            self.books.clear()
        self.books.append(book)

    def forget(self, before_seq: int) -> None:
        """What no report can still concern."""
        books, oldest_ns = self.books, self.books[-1].ts_ns - GRACE_NS
        while (
            len(books) > QUIET_BOOKS + 1
            and books[1].seq < before_seq
            and books[1].ts_ns < oldest_ns
        ):
            books.popleft()
        while len(books) > _MOST_BOOKS:
            books.popleft()

    def at(self, seq: int) -> Book | None:
        index = seq - self.books[0].seq
        return self.books[index] if 0 <= index < len(self.books) else None

    def around(self, seq: int) -> list[tuple[Book, Book]]:
        """Each book of that one's time, after the book before it."""
        if (book := self.at(seq)) is None:
            return []
        while (earlier := self.at(seq - 1)) and earlier.ts_ns == book.ts_ns:
            seq -= 1
        found = []
        while (later := self.at(seq)) and later.ts_ns == book.ts_ns:
            found += [(earlier, later)] if earlier else []
            earlier, seq = later, seq + 1
        return found

    def backwards(self, since_ns: int) -> Iterator[tuple[Book, Book]]:
        """Each recent book after the one before it, from the newest."""
        newest, earlier = self.books[-1], islice(reversed(self.books), 1, LOOK_BACK)
        for before, book in zip(earlier, reversed(self.books), strict=False):
            grace_ns = QUIET_GRACE_NS if newest.seq - book.seq < QUIET_BOOKS else GRACE_NS
            if book.ts_ns < max(since_ns, newest.ts_ns - grace_ns):
                return
            yield before, book

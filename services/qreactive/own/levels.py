"""Our volume at one price, and which of the feed's changes there were ours.

Each report of ours is a step that the queue must take. The feed names no order, so a step is known
by its size. To take another's change of the same size for ours does little harm: our own change
then counts as theirs, and the totals are right again.
"""

import msgspec

from qreactive.own.history import GRACE_NS, QUIET_BOOKS, QUIET_GRACE_NS, Book, History, Place

# Our order joins, shrinks or leaves; it is filled; we take the volume of others; or the queue has
# become too small to hold our orders, for a reason that we have not been told yet.
ORDER, FILL, TAKE, UNTOLD = range(4)
_UNTIL_DUE = _NEVER = 2**62


class Part(msgspec.Struct):
    """So much of a step happened at one book."""

    seq: int
    ts_ns: int
    size: int
    seen: bool = True  # if not, it is only assumed, and no event stands for it


class Step(msgspec.Struct):
    order: int  # its number
    kind: int
    size: int  # size units, negative if the queue falls
    wait_ns: int = 0  # for its change
    is_first: bool = False  # the order appears by it
    due_ns: int = 0  # when that wait ends. It starts with the first book after the report
    due_seq: int = 0
    parts: list[Part] = []
    doubted_until: int = -1  # the last book whose change of the very size would replace its parts

    @property
    def awaited(self) -> int:
        left = self.size
        for part in self.parts:
            left -= part.size
        return left


class Level(msgspec.Struct):
    side: int
    price: int  # billionths
    settled: int = 0  # size units, from steps that are older than any book in the history
    steps: list[Step] = []
    changed_seq: int | None = None  # the oldest book whose parts have changed of late
    # Between two looks at the steps: the last book that holds one, and our volume from then on;
    at_rest: tuple[int, int] | None = None
    due_ns: int = 0  # when the first wait for a change ends;
    settles_at: int = 0  # and the oldest book of the history with which a step can be forgotten

    def rest(self, seq: int) -> None:
        newest, self.due_ns, self.settles_at = -1, _NEVER, _NEVER
        has_untold = False
        for step in self.steps:
            last, awaited = _last_seq(step), step.awaited
            newest = max(newest, last)
            if awaited or step.doubted_until > seq:
                self.due_ns = min(self.due_ns, step.due_ns)
            if not awaited and (step.kind != UNTOLD or has_untold):
                self.settles_at = min(self.settles_at, max(last, step.doubted_until))
            has_untold |= step.kind == UNTOLD
        self.at_rest = newest, self.shown(max(seq, newest))

    def must_look_at(self, before: Book, book: Book) -> bool:
        """Whether this book may place a step, or end its wait."""
        if not self.at_rest or book.ts_ns > self.due_ns:
            return True
        if self.due_ns == _NEVER or book.size_at(self.side, self.price) is None:
            return False
        return book.change_at(before, self.side, self.price) != 0 or book.traded[self.side] > 0

    def take_changed_seq(self) -> int | None:
        seq, self.changed_seq = self.changed_seq, None
        return seq

    def _unplace(self, step: Step) -> None:
        for part in step.parts:
            self._note_change(part.seq)
        step.parts, step.doubted_until = [], -1

    def shown(self, seq: int) -> int:
        """Our volume in that book."""
        if self.at_rest and seq >= self.at_rest[0]:
            return self.at_rest[1]
        total = self.settled
        for step in self.steps:
            for part in step.parts if step.kind != TAKE else ():
                total += part.size * (part.seq <= seq)
        return max(total, 0)

    def seen(self, seq: int, kinds: tuple[int, ...] = (ORDER, FILL, TAKE)) -> int:
        """Our share of that book's change."""
        if self.at_rest and seq > self.at_rest[0]:
            return 0
        parts = (part for step in self.steps if step.kind in kinds for part in step.parts)
        return sum(part.size for part in parts if part.seq == seq and part.seen)

    def has_changed_in(self, seq: int) -> bool:
        """Whether that book shows a change of ours."""
        if self.at_rest and seq > self.at_rest[0]:
            return False
        return any(part.seq == seq and part.seen for step in self.steps for part in step.parts)

    def look_back(self, step: Step, history: History, since_ns: int) -> None:
        """A report may come after its change. An equal change that is as near still wins."""
        earlier = [one for one in self.steps if one.order == step.order and one is not step]
        newest = history.books[-1]
        is_next = step.size and not any(one.awaited for one in earlier)
        if not (is_next and self._has_room(newest, step.size)):
            return
        first_seq = max((part.seq for one in earlier for part in one.parts), default=-1)
        pieces, left = [], step.size
        for before, book in history.backwards(since_ns):
            if book.seq < first_seq:
                break
            change, traded = self._unexplained(before, book)
            if _is_exactly(step, change, traded):
                pieces, left = [(book, step.size)], 0
                break
            if step.kind != ORDER and (piece := max(left, change, -traded)) < 0:
                pieces, left = [*pieces, (book, piece)], left - piece
        if not left:
            for book, size in pieces:
                self._place(step, book, size)
            step.doubted_until = 2 * newest.seq - pieces[0][0].seq + 1

    def assume(self, step: Step, book: Book, *, in_doubt: bool = False) -> bool:
        """Unless the queue cannot hold it."""
        if not self._has_room(book, step.awaited):
            return False
        self._place(step, book, step.awaited, seen=False)
        step.doubted_until = _UNTIL_DUE if in_doubt else -1
        return True

    def follow(self, before: Book, book: Book, netted: bool) -> None:
        """Places the steps that this book shows."""
        if (change := book.change_at(before, self.side, self.price)) is None:
            for step in self._awaited() if book.size_at(self.side, self.price) is not None else ():
                if step.kind != TAKE:
                    self.assume(step, book, in_doubt=True)
            return
        if not (change or book.traded[self.side]):
            return
        while self._place_exactly(before, book):
            pass
        for step in (step for step in self._next_steps() if step.kind != ORDER):
            change, traded = self._unexplained(before, book)
            if (piece := max(step.awaited, -traded, step.awaited if netted else change)) < 0:
                self._place(step, book, piece)
        self._place_roughly(before, book, netted)

    def overdue(self, book: Book, netted: bool) -> list[Step]:
        """Also starts the wait of each new step."""
        found = []
        for step in self.steps:
            if not step.due_ns:
                step.due_ns, step.due_seq = book.ts_ns + step.wait_ns, book.seq + QUIET_BOOKS
                continue
            is_quiet = book.seq < step.due_seq and not netted
            if book.ts_ns > step.due_ns + (QUIET_GRACE_NS - GRACE_NS) * is_quiet:
                step.doubted_until = -1
                found += [step] if step.awaited else []
        return found

    def fit_into(self, book: Book) -> None:
        size = book.size_at(self.side, self.price)
        if size is not None and (excess := self.shown(book.seq) - size) > 0:
            part = Part(book.seq, book.ts_ns, -excess, seen=False)
            self.steps.append(Step(-1, UNTOLD, -excess, parts=[part]))
            self.at_rest = None

    def settle(self, oldest_seq: int) -> bool:
        """Forgets the steps that are older than the history. Returns whether the last has gone."""
        if not self.steps or (self.at_rest and self.settles_at > oldest_seq):
            return False
        kept, untold = [], list[Step]()
        for step in self.steps:
            if step.awaited or max(step.doubted_until, _last_seq(step)) > oldest_seq:
                kept.append(step)
            elif step.kind == UNTOLD:
                untold.append(step)
            elif step.kind != TAKE:
                self.settled += step.size
        for step in untold[1:]:
            untold[0].size = untold[0].parts[0].size = untold[0].size + step.size
        was_busy = len(self.steps) > len(untold)
        self.steps = [step for step in untold[:1] if step.size] + kept
        self.at_rest = None
        return was_busy and not kept

    def restate(self, volume: int) -> None:
        """Of a level whose steps have all been settled."""
        for untold in self.steps:
            untold.size = untold.parts[0].size = min(untold.size + max(self.settled - volume, 0), 0)
        self.settled, self.steps = volume, [step for step in self.steps if step.size and volume]
        self.at_rest = None

    def _awaited(self) -> list[Step]:
        return [step for step in self.steps if step.awaited]

    def _next_steps(self) -> list[Step]:
        """An order's steps come in the order of its reports."""
        first: dict[int, Step] = {}
        for step in self._awaited():
            first.setdefault(step.order, step)
        return [*first.values()]

    def _unexplained(self, before: Book, book: Book) -> tuple[int, int]:
        """The queue's change and its traded volume, less what is known to be ours."""
        if (change := book.change_at(before, self.side, self.price)) is None:
            return 0, 0
        traded = book.traded_at(before, self.side, self.price)
        if not (change or traded):
            return 0, 0
        return change - self.seen(book.seq), max(traded + self.seen(book.seq, (FILL, TAKE)), 0)

    def _place_exactly(self, before: Book, book: Book) -> bool:
        change, traded = self._unexplained(before, book)
        if not change:
            return False
        doubted = [step for step in self.steps if step.doubted_until >= book.seq]
        for step in (*self._next_steps(), *doubted):
            if _is_exactly(step, change, traded):
                self._unplace(step)
                self._place(step, book, step.size)
                return True
        total, together = 0, self._awaited()
        for count, step in enumerate(together, 1):
            total += step.awaited
            if total == change and count > 1:
                for one in together[:count]:
                    self._place(one, book, one.awaited)
                return True
        return False

    def _place_roughly(self, before: Book, book: Book, netted: bool) -> None:
        """Others' orders may have come or gone in the same book."""
        steps = [step for step in self._awaited() if step.kind == ORDER]
        if not (total := sum(step.awaited for step in steps)):
            return
        share = sum(self._unexplained(before, book)) / total
        if share <= 0.5 or (share >= 1.5 and not netted) or not self._has_room(book, total):
            return
        for step in steps:
            self._place(step, book, step.awaited)
            step.doubted_until = -1 if netted else _UNTIL_DUE

    def _note_change(self, seq: int) -> None:
        self.changed_seq = seq if self.changed_seq is None else min(self.changed_seq, seq)

    def _has_room(self, book: Book, more: int) -> bool:
        size = book.size_at(self.side, self.price)
        return more <= 0 or size is None or size >= self.shown(book.seq) + more

    def _place(self, step: Step, book: Book, size: int, *, seen: bool = True) -> None:
        step.parts.append(Part(book.seq, book.ts_ns, size, seen))
        self._note_change(book.seq)
        for other in self.steps:
            if other.order == step.order and other is not step:
                other.doubted_until = -1
            elif other.kind == UNTOLD and step.kind != TAKE and size < 0:
                told = max(size, other.size)
                other.size = other.parts[0].size = other.size - told
                size -= told


Levels = dict[Place, Level]


def _is_exactly(step: Step, change: int, traded: int) -> bool:
    if step.kind != ORDER:
        return change == step.size
    return bool(change) and step.size in (change + traded, change * (step.size > 0))


def _last_seq(step: Step) -> int:
    last = -1
    for part in step.parts:
        last = max(last, part.seq)
    return last

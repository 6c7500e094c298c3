"""An archive's files, without a broker."""

import msgspec
import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.journal import DAY_NS
from qreactive.messages.settings import Settings
from qreactive.sources.open_files import open_files
from qreactive.storage.archive import layout
from qreactive.storage.archive.tables import books_piece
from qreactive.storage.archive.writing import ArchiveWriter
from qreactive.storage.stores import Store
from tests.bus.rig import session
from tests.support import shared


def add(writer, batch):
    day, form = batch.states["ts_ns"][0] // DAY_NS, msgspec.json.encode(batch.feed).decode()
    writer.add(layout.EVENTS, int(day), batch.symbol, books_piece(batch), form)


def batches(symbol="X", stop=600):
    normaliser = Normaliser(symbol, Settings())
    return [normaliser.step(updates) for updates in session(symbol, stop=stop)]


def archive_of(folder, batches):
    writer = ArchiveWriter(Store(folder))
    for batch in batches:
        add(writer, batch)
    writer.commit(b"", lambda: None)
    writer.close()
    return folder


@pytest.mark.parametrize("dies_at", range(6))
def test_a_death_at_any_write_neither_loses_nor_repeats_a_row(tmp_path, dies_at):
    everything, writes = [*zip(batches("000001"), batches("0700"), strict=True)], iter(range(99))

    class Mortal(Store):
        def writing(self, name):
            if next(writes) == dies_at + 4:
                raise ZeroDivisionError
            return super().writing(name)

    def work(store, at_once):
        writer = ArchiveWriter(store)
        try:
            for start in range(int(writer.state or 0), len(everything), at_once):
                for batch in sum(everything[start : start + at_once], ()):
                    add(writer, batch)
                writer.commit(b"%d" % (start + at_once), lambda: None)
        finally:
            writer.close()

    with pytest.raises(ZeroDivisionError):
        work(Mortal(tmp_path), 2)
    assert not pd.read_parquet(tmp_path / "events").duplicated(["symbol", "seq"]).any()
    work(Store(tmp_path), 1)
    found = pd.read_parquet(tmp_path / "events").groupby("symbol", observed=True).seq.apply(list)
    assert found.to_dict() == {"000001": [*range(600)], "0700": [*range(600)]}


def test_one_process_writes_to_a_folder_and_only_with_its_checkpoint(tmp_path):
    writer = ArchiveWriter(Store(archive_of(tmp_path, batches())))
    with pytest.raises(OptionError, match="another process"):
        ArchiveWriter(Store(tmp_path))
    writer.close()
    (tmp_path / layout.CHECKPOINT).write_bytes(b"\x81")
    with pytest.raises(InputError, match="_checkpoint: it is damaged"):
        ArchiveWriter(Store(tmp_path))
    (tmp_path / layout.CHECKPOINT).unlink()
    with pytest.raises(OptionError, match="could come twice"):
        ArchiveWriter(Store(tmp_path))


def test_a_replay_gives_what_the_vendors_files_gave_even_with_trades_apart(tmp_path):
    files = [shared(f"universe/*/NEXOUSDT_{kind}_*-23.*") for kind in ("book", "trades")]
    normaliser = Normaliser("NEXOUSDT", Settings())
    ours = qreactive.replay(
        archive_of(tmp_path, map(normaliser.step, open_files(files, Settings())))
    )
    theirs = qreactive.replay(files)
    assert (theirs.events.kind == "market").sum() > 1000
    pd.testing.assert_frame_equal(ours.events, theirs.events)
    pd.testing.assert_frame_equal(*(r.signals.drop(columns="source_row") for r in (ours, theirs)))


def test_missing_books_are_a_gap_and_a_copied_file_is_refused(tmp_path):
    whole = batches()
    result = qreactive.replay(archive_of(tmp_path, whole[1:3] + whole[4:]))
    assert result.signals.source_row.dropna().tolist() == [*range(100, 300), *range(400, 600)]
    assert np.flatnonzero(result.signals.status == "no_book").tolist() == [200]
    assert result.events.seq.is_monotonic_increasing and result.events.seq.min() >= 0

    (file,) = tmp_path.glob("events/*/*/*.parquet")
    (tmp_path / "dump.parquet").write_bytes(file.read_bytes())
    with pytest.raises(InputError, match="events that qreactive wrote"):
        qreactive.replay(tmp_path / "dump.parquet")
    file.with_stem(file.stem + "_copy").write_bytes(file.read_bytes())
    with pytest.raises(InputError, match=r"_copy\.parquet: its books repeat"):
        qreactive.replay(tmp_path)

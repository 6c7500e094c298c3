import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qreactive
from qreactive.messages.errors import InputError
from qreactive.storage.model_files import file_name
from tests.books import replayed

TABLE = "level,queue,limit,cancel,market,aes\n1,0,1.5,0,0,10\n1,1,1,0.75,0.5,10\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "table.csv"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return qreactive.load_model(path)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", ";").replace(".", ","),
        "My table\n\n" + TABLE.upper().replace(",", " , ") + ",,,,,\n\n",
    ],
)
def test_a_table_as_people_save_it(load, saved):
    assert load(saved).table.rates == [[[[1.5, 0, 0], [1, 0.75, 0.5]]]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.75", "-0.75", "line 3: cancel must be a number, and not negative"),
        ("0.75", "nan", "line 3: cancel must be a number"),
        ("0.75", "0,75", "line 3: 7 fields"),
        ("0.5,10", "0.5", "line 3: 5 fields"),
        ("1,1,1,", "1,1,1.25,", "level 1 is explosive"),
        ("1,1,1,", "1,2,1,", "level 1 has no row for queue 1"),
        ("1,1,1,", "1,0,1,", "line 3: level 1, queue 0 is given twice"),
        ("1,1,1,", "6,1,1,", "line 3: level must be 1 to 5"),
        ("0.5,10", "0.5,11", "line 3: aes must be"),
        ("market", "trades", "neither a model's JSON nor a table"),
        (TABLE, "", "neither"),
        (TABLE, '{"format": 2}', "has format 2.*upgrade"),
        (TABLE, '{"format": 1', "no qreactive model"),
    ],
)
def test_a_bad_table_names_the_file_the_line_and_the_cause(load, old, new, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        load(TABLE.replace(old, new))


@given(st.integers(0, len(TABLE)), st.binary(max_size=6))
def test_damaged_bytes_give_a_sound_model_or_our_error(load, place, damage):
    try:
        model = load(TABLE.encode()[:place] + damage + TABLE.encode()[place + 1 :])
    except InputError:
        return
    assert 0 <= qreactive.probability(model, 10, 20).p_up <= 1


def test_a_model_survives_saving_and_a_damaged_one_is_refused(load, tmp_path):
    model = replayed("ESH4").models["ESH4"]
    qreactive.save_model(model, tmp_path / "a.json")
    assert qreactive.load_model(tmp_path / "a.json") == model
    fields = json.loads((tmp_path / "a.json").read_text())
    fields["table"]["sizes"]["row_tops"].pop()
    with pytest.raises(InputError, match="size laws do not fit"):
        load(json.dumps(fields))


def test_symbols_stay_text_in_file_names():
    symbols = ["BTC/USD", "BTC%2FUSD", "../x", "..", "<script>", "a\\b", "é" * 200, "é" * 201]
    names = [file_name(symbol) for symbol in symbols]
    assert len(set(names)) == len(names)
    assert all(len(name) < 255 and name[0] != "." and not {*name} & {*"/\\<"} for name in names)

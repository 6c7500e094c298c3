"""A program written against a release keeps working."""

from tests.released.surface import breaks, surface


def test_released_names_arguments_flags_and_routes_remain(release):
    assert breaks((release / "surface.txt").read_text().splitlines(), surface()) == []


def test_what_is_lost_or_newly_demanded_is_a_break_and_what_is_added_is_not():
    released = ["f", "f takes a", "f takes b", "f requires a"]
    assert breaks(released, ["f", "f takes a", "f takes b", "f takes c", "g", "g requires a"]) == []
    assert breaks(released, ["f", "f takes a", "f requires a"]) == ["f takes b"]
    assert breaks(released, [*released, "f requires b"]) == ["f requires b"]

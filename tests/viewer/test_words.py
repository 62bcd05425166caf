"""Numbers as text."""

from surfrec.viewer.words import coordinate, number


def test_numbers_are_short_and_coordinates_keep_their_digits():
    assert [number(value) for value in (0, -0.0, 0.01234, 4e-5, 12345.6)] == [
        "0",
        "0",
        "0.0123",
        "4e-5",
        "12300",
    ]
    assert coordinate(5405590.12345, 20) == "5405590.123"

"""Text in any encoding gives the same numbers."""

import numpy as np
import pytest

from surfrec import read_cloud

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
POINTS = np.random.default_rng(0).uniform(-9000, 9000, (3000, 3)).round(2)


def french(points):
    """As a French spreadsheet saves them, with no-break spaces between the thousands."""
    text = "".join(f"{x:,.2f};{y:,.2f};{z:,.2f}\r\n" for x, y, z in points)
    return text.replace(",", "\xa0").replace(".", ",")


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_letters_and_signs_outside_ascii_keep_their_meaning(encoding, write):
    text = "H\xf6he (\xb5m);Y (\xb5m);X (\xb5m)\r\n" + french(POINTS[:9]).replace("-", "\u2013")
    cloud = read_cloud(write("a.csv", text.encode(encoding)))
    assert np.array_equal(cloud.points, POINTS[:9, ::-1]) and cloud.units == "um"


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk"])
def test_a_title_in_another_code_page(encoding, make, write):
    text = "\u0422\u043e\u0447\u043a\u0438\n" + make.text(POINTS[:9])
    assert np.array_equal(read_cloud(write("a.xyz", text.encode(encoding))).points, POINTS[:9])


def test_the_sample_of_a_long_file_may_end_inside_a_character(write):
    text = french(POINTS).replace("-", "\u2212").encode()
    shift = 2**16 - 1 - text.rindex("\u2212".encode(), 0, 2**16)
    assert np.array_equal(read_cloud(write("a.csv", b"\n" * shift + text)).points, POINTS)


@pytest.mark.parametrize("encoding", UNICODE[1:])
def test_every_text_format(encoding, make, write):
    for name, contents in (make.clouds(make.scan()) | make.cubes()).items():
        if contents.isascii() and b"\0" not in contents:
            expected = read_cloud(write(name, contents)).points
            assert np.array_equal(
                read_cloud(write(name, contents.decode().encode(encoding))).points, expected
            )

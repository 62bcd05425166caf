"""The Point Cloud Library's PCD."""

import struct

import numpy as np
import pytest

from surfrec import SurfrecError, read_cloud


def test_organised_pcd_drops_nan_and_sees_from_the_origin(make, write):
    data = make.scan()
    data.points[::4] = np.nan
    cloud = read_cloud(write("a.pcd", make.pcd(data, "binary", shape=(10, 6))))
    assert cloud.dropped == 15 and cloud.viewpoints.tolist() == [[0, 0, 0]] and cloud.scans is None
    assert np.array_equal(cloud.colors, np.delete(data.colors, np.s_[::4], axis=0))


def test_pcd_viewpoint(make, write):
    cloud = read_cloud(write("a.pcd", make.pcd(make.scan(), "ascii", viewpoint="1 2 3 1 0 0 0")))
    assert cloud.viewpoints.tolist() == [[1, 2, 3]]


def compressed_pcd(packed, count):
    header = f"FIELDS x y z\nSIZE 1 1 1\nTYPE U U U\nPOINTS {count}\nDATA binary_compressed\n"
    return header.encode() + struct.pack("<II", len(packed), 3 * count) + packed


def test_pcd_whose_compressed_data_repeats_earlier_bytes(write):
    cloud = read_cloud(write("a.pcd", compressed_pcd(b"\x01ab\x20\x01\xe0\x04\x00", 6)))
    assert cloud.points.T.astype(np.uint8).tobytes() == b"ababa" + b"a" * 13


@pytest.mark.parametrize(
    "packed, count",
    [
        (b"\x02abc\x20\x07", 2),
        (b"\x02abc", 2),
        (b"\x05abcdef", 1),
        (b"\x05ab", 2),
        (b"", 1),
        (b"\x00a", 10**9),
    ],
    ids=["reaches before the start", "too short", "too long", "cut", "empty", "impossible size"],
)
def test_pcd_with_damaged_compressed_data_is_refused(packed, count, write):
    with pytest.raises(SurfrecError, match="does not expand to the size"):
        read_cloud(write("a.pcd", compressed_pcd(packed, count)))


@pytest.mark.parametrize(
    "kind, word, color",
    [("F", "4.2108e+06", [128, 128, 224]), ("U", "4210800", [64, 64, 112]), ("F", "4210800", [64, 64, 112])],
)
def test_pcd_colours_in_text(kind, word, color, write):
    header = f"FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F {kind}\nPOINTS 1\nDATA ascii\n"
    assert read_cloud(write("a.pcd", f"{header}1 2 3 {word}\n")).colors.tolist() == [color]

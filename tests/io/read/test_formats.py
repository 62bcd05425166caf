"""Each format is recognised, and gives back what was written to it."""

import csv
import gzip

import numpy as np
import pytest

from surfrec import SurfrecError, read_cloud


def test_round_trip(cloud_file, make, write):
    data, cloud = make.scan(), read_cloud(write(*cloud_file))
    assert cloud.points.dtype == np.float64 and np.array_equal(cloud.points, data.points)
    assert cloud.colors.dtype == np.uint8 and np.array_equal(cloud.colors, data.colors)
    if not cloud_file[0].endswith((".pts", ".ptx")):
        assert cloud.normals.dtype == np.float32 and np.allclose(cloud.normals, data.normals, atol=1e-6)
    assert (cloud.viewpoints is not None) == cloud_file[0].endswith(".ptx")


def test_contents_outrank_the_suffix(make, write):
    data = make.scan()
    assert np.array_equal(
        read_cloud(write("a.txt", make.ply_cloud(data, "binary_big_endian"))).points, data.points
    )


def test_public_files_have_their_stated_counts(public_data):
    with open(public_data / "SOURCES.tsv") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["path"].startswith("formats/")]
    assert rows
    pytest.importorskip("lazrs")
    for row in rows:
        assert len(read_cloud(public_data / row["path"]).points) == int(row["vertex_count"]), row["path"]


def test_every_format_may_be_gzipped(any_file, write):
    name, contents = any_file
    packed = gzip.compress(contents)
    assert (read_cloud(write(name + ".gz", packed)).points == read_cloud(write(name, contents)).points).all()
    with pytest.raises(SurfrecError, match=r"\.gz: .*cut short"):
        read_cloud(write(name + ".gz", packed[:-12]))

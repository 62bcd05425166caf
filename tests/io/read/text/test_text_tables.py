"""Text as people save it."""

import numpy as np
import pytest

from surfrec import SurfrecError, read_cloud

POINTS = np.array(
    [[289814.15, 4320978.61, -17.5], [289815.25, 4320979.0, 170.125], [289816.5, 4320971.75, 3]]
)


def rows(pattern, change=lambda line: line, end="\n"):
    return "".join(change(pattern.format(*point, n=n + 1)) + end for n, point in enumerate(POINTS.tolist()))


def commas(line):
    return line.replace(".", ",")


FORMS = {
    "blanks": rows("  {}   {} {} "),
    "aligned_tabs": rows("{}\t\t{}\t{}"),
    "comma_blank": rows("{}, {}, {}"),
    "trailing_separator": rows("{};{};{};"),
    "mixed_separators": rows("{}, {} {}"),
    "pipes": "| x | y | z |\n|---|---|---|\n" + rows("| {} | {} | {} |"),
    "tuples": rows("({}, {}, {}),"),
    "decimal_commas": rows("{};{};{}", commas),
    "decimal_commas_blanks": rows("{} {} {}", commas),
    "decimal_commas_tabs": rows("{}\t{}\t{}", commas),
    "decimal_commas_quoted": rows('"{}"|"{}"|"{}"', lambda line: commas(line).replace("|", ",")),
    "thousands": rows('"{:,}","{:,}","{:,}"'),
    "thousands_german": rows("{:_};{:_};{:_}", lambda line: commas(line).replace("_", ".")),
    "thousands_french": rows("{:_};{:_};{:_}", lambda line: commas(line).replace("_", "\u202f")),
    "fortran": rows("{:.12E} {:.12E} {:.12E}", lambda line: line.replace("E", "D")),
    "unicode_minus": rows("{} {} {}", lambda line: line.replace("-", "\u2212")),
    "old_mac": rows("{} {} {}", end="\r"),
    "dos_end": rows("{} {} {}", end="\r\n") + "\x1a",
    "blank_rows": rows("{},{},{}", end="\n,,\n  \n"),
    "comments": "# 1 2 3\n" + rows("{} {} {} # fine", end="\n// 4 5 6\n"),
    "titles": "Site 12 on 2024 05 03\n3\n\n" + rows("{} {} {}"),
    "excel_hint": "sep=;\nX;Y;Z\n" + rows("{};{};{}", commas),
    "named_out_of_order": "Elev,Northing,Easting\n" + rows("{2},{1},{0}"),
    "names_with_units": "Z (m) Y (m) X (m)\n" + rows("{2} {1} {0}"),
    "commented_names": "# columns: z y x\n" + rows("{2},{1},{0}"),
    "paraview": '"Scalars","Points:0","Points:1","Points:2"\n' + rows("7.5,{},{},{}"),
    "unknown_names": "\u0428,\u0414,\u0412\n" + rows("{},{},{}"),
    "numbered_points": rows("{n},{},{},{},TREE"),
    "numbered_out_of_order": rows(
        "{n} {} {} {}", lambda line: {"1": "70", "2": "5"}.get(line[0], "31") + line[1:]
    ),
    "labelled_points": rows("P{n} {} {} {} kerb top"),
    "pandas_index": ",x,y,z\n" + rows("{n},{},{},{}"),
    "pandas_bare": "0,1,2\n" + rows("{},{},{}"),
    "r_row_names": '"z" "y" "x"\n' + rows('"{n}" {2} {1} {0}'),
    "wrapped_label": "name,x,y,z\n" + rows('"two\nlines, {n}",{},{},{}'),
    "total_row": "name,x,y,z\n" + rows("p{n},{},{},{}") + "Total,1,2,3\n",
    "repeated_header": rows("X Y Z\n{} {} {}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form, write):
    cloud = read_cloud(write("scan.txt", FORMS[form]))
    assert np.array_equal(cloud.points, POINTS)
    assert cloud.dropped == 0 and cloud.normals is None and cloud.colors is None


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encoding(encoding, write):
    contents = "Relev\xe9 du 3 mai\r\nZ;Y;X\r\n" + rows("{2};{1};{0}", commas, "\r\n")
    assert np.array_equal(read_cloud(write("SCAN.CSV", contents.encode(encoding))).points, POINTS)


@pytest.mark.parametrize(
    "row", ["nan,1,2", "1,,2", "1,2,N/A", "1.#QNAN,1,2", "1,inf,2", "#REF!,1,2", "1,5,2,3"]
)
@pytest.mark.parametrize("first", [True, False])
def test_bad_row_is_dropped_and_counted(row, first, write):
    good = rows("{},{},{}")
    cloud = read_cloud(write("a.csv", f"{row}\n{good}" if first else f"{good}{row}\n"))
    assert np.array_equal(cloud.points, POINTS) and cloud.dropped == 1


def test_note_names_the_line_deep_in_a_large_file(write):
    lines = [f"{index}.5 {index % 7}.25 {index % 13}.125" for index in range(90_000)]
    lines[80_000] = "1.5 2.5x 3.5"
    cloud = read_cloud(write("a.xyz", "\n".join(lines)))
    assert len(cloud.points) == 89_999 and cloud.dropped == 1
    assert "line 80,001" in cloud.notes[0]


@pytest.mark.parametrize(
    "layout", ["p", "pn", "pc", "pnc", "pcn", "pic", "pca", "pf", "pfn", "pw", "pi", "kpn", "pl"]
)
def test_unnamed_columns(layout, make, write):
    data, rng = make.scan(200), np.random.default_rng(1)
    parts = {
        "p": data.points,
        "n": data.normals,
        "c": data.colors,
        "f": data.colors / 255,
        "w": data.colors * 257.0,
        "i": rng.integers(0, 256, 200),  # intensity
        "a": np.full(200, 255),
        "k": np.arange(200),
        "l": rng.integers(1, 6, (200, 3)),  # return numbers and a class
    }
    cloud = read_cloud(write("a.txt", make.text(np.column_stack([parts[key] for key in layout]))))
    assert np.array_equal(cloud.points, data.points)
    assert np.allclose(cloud.normals, data.normals) if "n" in layout else cloud.normals is None
    assert np.array_equal(cloud.colors, data.colors) if set("cfw") & set(layout) else cloud.colors is None
    assert layout == "p" or "--columns" in cloud.notes[0]


def test_suffix_says_what_six_columns_hold(write):
    assert read_cloud(write("a.xyzrgb", "1 2 3 1 0 0\n")).colors.tolist() == [[255, 0, 0]]
    assert read_cloud(write("a.pwn", "1 2 3 0 0 9\n")).normals.tolist() == [[0, 0, 9]]


def test_colours_are_found_after_a_black_start(make, write):
    data = make.scan(80_000)
    data.colors[:60_000] = 0
    cloud = read_cloud(write("a.xyz", make.text(np.hstack([data.points, data.colors]))))
    assert np.array_equal(cloud.colors, data.colors)


@pytest.mark.parametrize("columns", ["z,y,x,r,g,b", "zyxrgb", "Z Y X red green blue"])
def test_doubt_is_said_and_columns_settle_it(columns, write):
    path = write("a.xyz", "1.5 2 3 1 0 0\n4.5 5 6 0 1 0\n")
    assert "could be colours" in read_cloud(path).notes[0]
    cloud = read_cloud(path, columns=columns)
    assert cloud.points.tolist() == [[3, 2, 1.5], [6, 5, 4.5]]
    assert cloud.colors.tolist() == [[255, 0, 0], [0, 255, 0]] and cloud.normals is None and not cloud.notes


@pytest.mark.parametrize(
    "columns, cause", [("x,y", "needs all"), ("x,y,z,q", "'q'"), ("x,x,z", "twice"), ("_,x,y,z", "3 columns")]
)
def test_bad_columns(columns, cause, write):
    with pytest.raises(SurfrecError, match=cause):
        read_cloud(write("a.xyz", "1 2 3\n"), columns=columns)


@pytest.mark.parametrize(
    "name, contents, cause",
    [
        ("a.csv", "x,y,z\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "commas both"),
        ("a.csv", "x,y\n1,2\n3,4\n", "no rows of three"),
        ("a.pts", "5\n1 2 3\n4 5 6\n", "claims 5 points"),
        ("a.txt", "1.5 " * 100 + "\n", "one point on each line"),
        ("a.txt", "1 " * 1_200_000, "line longer"),
        ("a.xyz", "nan nan nan\n", "finite"),
    ],
    ids=range(6),
)
def test_refusal(name, contents, cause, write):
    with pytest.raises(SurfrecError, match=f"{name}.*{cause}"):
        read_cloud(write(name, contents))


def test_header_gives_units_and_classes(write):
    path = write("a.csv", "X [mm],Y [mm],Z [mm],Classification\n1,2,3,2\n4,5,6,5\n")
    cloud = read_cloud(path, classes=[2])
    assert cloud.units == "mm" and cloud.points.tolist() == [[1, 2, 3]]


def test_degrees_are_pointed_out(write):
    cloud = read_cloud(write("a.csv", "lat,lon,alt\n48.1,11.5,520\n"))
    assert cloud.points.tolist() == [[11.5, 48.1, 520]] and "longitude" in cloud.notes[0]


def test_esri_grid(write):
    header = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 2\nNODATA_value -1\n"
    cloud = read_cloud(write("a.asc", header + "1 2 3\n4 -1 6\n"))
    assert cloud.points.tolist() == [
        [101, 203, 1],
        [103, 203, 2],
        [105, 203, 3],
        [101, 201, 4],
        [105, 201, 6],
    ]
    assert cloud.heights and cloud.dropped == 1

"""Files as PIV programs, solvers and spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgp._command._reading import _text
from jaxgp._command._reading._text import TableError
from jaxgp._command._validity import valid_rows
from jaxgp._command._vectors import Choices, read_vectors

VALUES = np.array([[0, 0, 1.5, -0.25], [1, 0, 2.5, 0.5], [0, 2, -3.5, 0.75], [1, 2, 4.5, 1]])


def rows(form="{} {} {} {}"):
    return "".join(form.format(*row) + "\n" for row in VALUES)


@pytest.fixture
def read(tmp_path):
    def read(text, **choices):
        (tmp_path / "t.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_vectors(tmp_path / "t.dat", Choices(**choices))

    return read


def values_of(vectors):
    return np.hstack([vectors.X, vectors.Y])


INSIGHT = (
    'TITLE="C:\\runs\\zone 2\\a.vec" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", '
    'DATASETAUXDATA Application="PIV" DATASETAUXDATA Unit="mm" ZONE I=2, J=2, F=POINT\n'
)
DAVIS = 'TITLE = "B1"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\nZONE T="Frame 0", I=2, J=2\n'
FORMS = {
    "Insight": INSIGHT + rows("{}, {}, {}, {}, 1"),
    "DaVis, Tecplot": DAVIS + rows("{} {} {} {} 1"),
    "DaVis 8": '#DaVis 8.1 2D-vector 32 2 2 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    + rows("{}\t{}\t{}\t{}").replace(".", ","),
    "DaVis 10": "x [mm];y [mm];Velocity u [m/s];Velocity v [m/s]\n" + rows("{};{};{};{}"),
    "OpenPIV": "# x\ty\tu\tv\tmask\n" + rows("{:8.4f}\t{:8.4f}\t{:8.4f}\t{:8.4f}\t  0.0000"),
    "no header": rows(" {:3.0f} {:3.0f} {:7.4f} {:7.4f} 51.1"),
    "PIVlab": "PIVlab, ASCII chart output\nFRAME: 1, filenames: A: a.tif & B: b.tif\n"
    "x [px],y [px],u [px/frame],v [px/frame],Vector type [-]\n" + rows("{},{},{},{},1"),
    "ParaView": '"U:0","U:1","U:2","Points:0","Points:1","Points:2"\n'
    + rows("{2},{3},0,{0},{1},0.5"),
    "Fluent": "nodenumber, x-coordinate, y-coordinate, x-velocity, y-velocity\n"
    + rows("7, {:e}, {:e}, {:e}, {:e}"),
    "a name a line": 'VARIABLES = "X"\n"Y"\n"U"\n"V"\nZONE T="a"\n I=4\n DATAPACKING=POINT\n'
    + rows(),
    "a mesh": "VARIABLES = X Y U V\nZONE N=4, E=1, F=FEPOINT\n" + rows() + "1 2 4 3\n",
    "a row of units": "x,y,u,v\nmm,mm,m/s,m/s\n" + rows("{},{},{},{}"),
    "numpy.savetxt": "# x, y, u, v\n" + rows(),
    "Fortran": "x y u v\n" + rows("{:E} {:E} {:E} {:E}").replace("E", "D"),
    "a constant z": "x,y,z,u,v,w\n" + rows("{},{},7,{},{},0.3"),
    "a constant y": "x,y,z,u,v,w\n" + rows("{},7,{},{},0.3,{}"),
    "a far header": "a note, number 7\n" * 3000 + "v,u,y,x\n" + rows("{3},{2},{1},{0}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_vectors(read, form):
    vectors, left_out = valid_rows(read(FORMS[form]), ())
    np.testing.assert_array_equal(values_of(vectors), VALUES)
    assert not left_out


@pytest.mark.parametrize(
    ("position", "velocity"),
    [(["2", "3"], ["5", "4"]), (["east", "NORTH"], ["Along", "across (m/s)"])],
)
def test_columns_are_chosen_by_number_or_without_unit_and_case(read, position, velocity):
    text = "id,East [mm],North [mm],across (m/s),along (m/s)\n" + rows("a,{0},{1},{3},{2}")
    vectors = read(text, position=position, velocity=velocity)
    np.testing.assert_array_equal(values_of(vectors), VALUES)


def test_a_third_position_that_varies_stays(read):
    vectors = read("x,y,z,u,v,w\n0,1,2,3,4,5\n6,7,8,9,10,11\n")
    np.testing.assert_array_equal(values_of(vectors), np.arange(12).reshape(2, 6))


def test_a_flow_about_an_axis_has_its_own_usual_names(read):
    text = "r,z,u_r,u_z\n" + rows("{1},{0},{3},{2}")
    np.testing.assert_array_equal(values_of(read(text, axisymmetric=True)), VALUES)
    with pytest.raises(TableError, match="pass --axisymmetric"):
        read(text)


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (DAVIS + rows("{} {} {} {} 1") + "ZONE I=4\n" + rows(), {}, "2 zones.*line 8"),
        ("VARIABLES = X Y U V\nZONE I=4, F=BLOCK\n" + rows(), {}, "BLOCK"),
        (("x y u v\n" + rows()) * 2, {}, "Line 6 repeats the header"),
        ("x y u v\n" + rows() + "3 3 10³ 1\n", {}, "Line 6 has '10³'"),
        ("x y u v\n" + rows() + "3 3 1½ 1\n", {}, "Line 6 has '1½'"),
        ("0 0 1 oops\n" + rows(), {}, "Line 1 has 'oops'"),
        (rows() + "3 3 1", {}, "Line 5 .*4 cells"),
        (rows("{} {} {}"), {}, "3 cells"),
        ("a,b,c,d\n" + rows("{},{},{},{}"), {}, "The columns are 'a', 'b', 'c', 'd'"),
        (rows(), {"position": ["0", "1"]}, "count from 1 to 4"),
        (rows(), {"position": ["1", "3"]}, "different columns"),
        ("x y u v\n" + rows(), {"mask": "blank"}, "column 'blank'"),
        ("x,y,u [px],v [px],u [m/s],v [m/s]\n" + rows("{},{},{},{},1,1"), {}, "3 for .* or 5"),
        ("x,y,z,u,v\n0,1,2,3,4\n5,6,7,8,9\n", {}, "no third velocity"),
        ('x,y,u,v\n0,0,"1,2\n1,1,1,1\n', {}, "unclosed quote"),
        (b"PK\x03\x04\x14\0\0\0\xff", {}, "workbook"),
        ("", {}, "empty"),
    ],
)
def test_a_refusal_names_the_true_cause(read, text, choices, message):
    with pytest.raises(TableError, match=message):
        read(text, **choices)


def test_a_file_that_was_cut_short_is_noticed(read):
    with pytest.warns(UserWarning, match="announces 6 rows, but there are 4"):
        read(DAVIS.replace("I=2", "I=3") + rows("{} {} {} {} 1"))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "t.csv", "wb") as file:
        file.truncate(_text.MOST_BYTES + 1)
    with pytest.raises(TableError, match="limit of 100 MB"):
        read_vectors(tmp_path / "t.csv", Choices())


@settings(max_examples=100)
@given(
    values=st.lists(st.tuples(*[st.floats(-1e8, 1e8)] * 4), min_size=2, max_size=6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    number=st.sampled_from(["{:.4f}", "{:.6e}", "{:+.2f}", "{:14.5f}"]),
    order=st.none() | st.permutations(range(4)),
    unit=st.sampled_from(["", " [mm]", "(px)", "_mm"]),
    title=st.sampled_from(["", "Run 7\n\n", "# taken at 12:30\n"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_was_written_is_read(
    tmp_path_factory, values, marks, number, order, unit, title, ending, encoding
):
    separator, decimal = marks
    cells = np.array([[number.format(value) for value in row] for row in values])
    lines = [separator.join(row[order or slice(4)]).replace(".", decimal) for row in cells]
    if order:
        lines.insert(0, separator.join("xyuv"[column] + unit for column in order))
    path = tmp_path_factory.getbasetemp() / "written.txt"
    path.write_bytes((title + "\n".join(lines)).replace("\n", ending).encode(encoding))
    np.testing.assert_array_equal(values_of(read_vectors(path, Choices())), cells.astype(float))


@pytest.mark.parametrize(
    ("name", "count", "left_out", "mean"),
    [
        ("insight.vec", 1763, [263], (-0.34472, -0.13891)),
        ("davis_tecplot.dat", 7878, [1387], (10.41276, 0.33734)),
        ("davis8.txt", 4096, [2530], None),
        ("openpiv_plain.txt", 660, [], (-0.09288, 5.13746)),
        ("openpiv_wake.txt", 57460, [600, 1594], None),
    ],
)
def test_real_files(data, name, count, left_out, mean):
    vectors = read_vectors(f"{data}/formats/{name}", Choices())
    valid, counts = valid_rows(vectors, ())
    assert (len(vectors.X), list(counts.values())) == (count, left_out)
    if mean:
        np.testing.assert_allclose(valid.Y.mean(axis=0), mean, atol=5e-6)

"""What pandas, R, NumPy, MATLAB, Fortran and spreadsheets write by default."""

import re
import sys

import numpy as np
import openpyxl
import pytest
from scipy import io, sparse

from mprk_cli import InputError, load

A = [[-2, 1], [2, -1]]
RUN = "\ndt: 1\nt_end: 1\n"


@pytest.fixture
def read(write):
    def read(key, content, name="data.csv", extra=""):
        """The values and the notices. Without content, the file is there already."""
        if content is not None:
            write(content.encode(), name)
        three = "A: [[0, 0, 0], [0, 0, 0], [0, 0, 0]]\nspecies: [S, I, R]\n"
        config = {
            "A": f"A: {name}\ny0: [1, 0]",
            "y0": f"{three}y0: {name}",
            "members": f"{three}y0: [1, 1, 1]\nensemble: {{members: {name}}}",
        }[key]
        model = load(write(config + RUN + extra))
        if key == "members":
            return model.ensemble.select(0, 99)[1][:, :2].tolist(), model.notices
        return (model.system.matrix.toarray() if key == "A" else model.y0).tolist(), model.notices

    return read


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2"\n"1",-2,1\n"2",2,-1',
        '"V1" "V2"\n"1" -2 1\n"2" 2 -1',
        "     [,1] [,2]\n[1,]   -2    1\n[2,]    2   -1",
        "0,1\n-2.0,1.0\n2.0,-1.0",
        ",X,Y\n0,-2,1\n1,2,-1",
        ",0,1\nX,-2,1\nY,2,-1",
        "     0    1\n0 -2.0  1.0\n1  2.0 -1.0",
        "id,X,Y\n1,-2,1\n2,2,-1",
        "A =\n\n    -2     1\n     2    -1\n",
        "A =\n\n   1.0e-03 *\n\n  Column 1\n\n  -2000\n  2000\n\n  Column 2\n\n  1000\n  -1000\n",
        "A = [-2 1; 2 -1];",
        "% rates\n  -2.0000000e+00   1.0000000e+00\n   2.0000000e+00  -1.0000000e+00",
        "[[-2.  1.]\n [ 2. -1.]]",
        "array([[-2.,  1.],\n       [ 2., -1.]])",
        "-0.2000E+01 0.1000E+01\n 0.2000D+01-0.1000D+01",
        "-4/2,1\n2,-3/3",
        "| | X | Y |\n|---|---|---|\n| X | -2 | 1 |\n| Y | 2 | -1 |",
        'to,X,Y,note\nX,-2,1,"over\ntwo lines"\nY,2,-1,',
        "from,to,rate\nX,Y,2\nY,X,1",
        '"","to","from","rate"\n"1",2,1,2\n"2",1,2,1\n"3",1,1,-2',
    ],
)
def test_matrices(read, text):
    assert read("A", text, "A.dat") == (A, [])


@pytest.mark.parametrize(
    "text",
    [
        ",0\n0,5.0\n1,6.0\n2,7.0",
        ",0\nR,7.0\nS,5.0\nI,6.0",
        "0\n5.0\n6.0\n7.0",
        '"","x"\n"1",5\n"2",6\n"3",7',
        "[1] 5 6\n[3] 7",
        "# R,I,S\n7,6,5",
        "# R I S\n7 6 5",
        "y0 =\n   1.0e+03 *\n    0.0050\n    0.0060\n    0.0070",
        "[5. 6.\n 7.]",
        " 0.5000E+01 0.6000E+01 0.7000E+01",
        "r [mM],i [mM],s [mM]\n7,6,5",
        "id,species,value,unit\n1,R,7,mM\n2,I,6,mM\n3,S,5,mM",
        "7 # R\n6 # I\n5 # S",
    ],
)
def test_vectors(read, text):
    assert read("y0", text) == ([5, 6, 7], [])


def test_fortran_repeats_and_long_exponents(read):
    assert read("y0", " 2*5.0 0.7000-100")[0] == [5, 5, 0.7e-100]


@pytest.mark.parametrize(
    "text",
    [
        "member,S,I\n1,1.5,0.5\n2,2.5,0.6",
        ",S,I\n0,1.5,0.5\n1,2.5,0.6",
        "I,S,note\n0.5,1.5,low\n0.6,2.5,",
        "# S I\n1.5 0.5\n2.5 0.6",
        "scenario,S,I\nbase,1.5,0.5\nyear 2,2.5,0.6",
    ],
)
def test_members(read, text):
    assert read("members", text) == ([[1.5, 0.5], [2.5, 0.6]], [])


@pytest.mark.parametrize(
    ("key", "text", "values", "notice"),
    [
        ("y0", "s,5\ni,6\nr,7,estimated", [5, 6, 7], "line 3: column 3 holds text"),
        ("y0", "S,I,R\nmM,mM,mM\n5,6,7", [5, 6, 7], "line 2: this row is read as units"),
        ("y0", "Art;Anzahl\nS;10.000\nI;10\nR;0", [10, 10, 0], "'10.000' is read as 10"),
        ("y0", "S,5\nI,6\nR,7\nTotal,18", [5, 6, 7], "line 4: the row 'Total' sums up"),
        ("y0", "# order: R, I, S\n7\n6\n5", [5, 6, 7], "in this order: R, I, S"),
        ("y0", "Temperature,25\nname,value\nS,5\nI,6", [5, 6, 0], "line 1: 'Temperature 25'"),
        ("y0", "name,value,sd\nS,5,1\nI,6,1", [5, 6, 0], "only 'value' is read"),
        ("members", "run,S,I\na,1,2\nb,3,4\n\nSum,4,6", [[1, 2], [3, 4]], "line 5: the row 'Sum'"),
        ("members", "S,I\n1,2\n3,4\n\n4,6", [[1, 2], [3, 4], [4, 6]], "line 5: .*as a member"),
        ("A", ",X,Y\nX,-1,\nY,1,", [[-1, 0], [1, 0]], "Every empty cell is read as 0"),
        ("y0", "species,y0,weights\nS,1,12\nI,2,14\nR,3,16", [1, 2, 3], "only 'y0' is read"),
        ("y0", "species,mean,sd\nS,1.5,.1\nI,.25,.1", [1.5, 0.25, 0], "only 'mean' is read"),
        ("y0", "# R0 S0 I0\n7 5 6", [5, 6, 7], "in this order"),
        ("y0", "7 ! R, recovered\n5 ! S, well\n6 ! I, ill", [5, 6, 7], "in this order"),
        ("members", "i,S\n1,4\n2,5", [[4, 1], [5, 2]], "only counts, yet is read as I"),
        ("A", "from\\to,X,Y\nX,-3,1\nY,0,-1", [[-3, 1], [0, -1]], "`transpose: true`"),
        ("A", "X,Y,2\nY,X,1", A, "read as from, to and rate"),
        ("A", ",X,Y,Sum\nX,-2,1,-1\nY,2,-1,1", A, "column 4 only adds up"),
    ],
)
def test_what_is_doubtful_is_named(read, key, text, values, notice):
    found, (said,) = read(key, text)
    assert found == values
    assert re.search(notice, said)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("members", "case,S,I\nlow,1.5,0.5\nmid,2,0.5\nhigh,2.5,", "line 4: column 3 .* empty"),
        ("members", "S,I\n1 mg,2\n3 mg,4", "line 2: .*'1 mg', not a number"),
        ("y0", "species,y0\nS,1.5\nI,0.25\nR;3", "separator|not a number"),
        ("y0", "S=1.5\nI 0.25\nR 3", "line 1: 'S=1.5' looks like a value"),
        ("y0", "species,y0,year\nS,1 mM,2019\nI,2 mM,2020", "'1 mM', not a number"),
        ("members", "S\n1,5\n2,5\n3,5", "decimals with a point"),
        ("members", "S\n1.5x\n2\n3", "line 2"),
        ("A", "parent,daughter,half_life\nX,Y,10", "no column is headed `rate`"),
        ("y0", "S,5\ns,6", "line 2: 'S' has two values"),
        ("y0", ",0\n2,7\n0,5\n1,6", "unknown species '2'"),
        ("y0", "5\n6\n1.0e+03 *\n7", "line 3: a factor must stand once"),
        ("A", "from,to,rate\nX,Y,2\nY,Y,1", "line 3: Y goes to itself"),
        ("A", "from,to,rate\nX,Y,2\nY,,1", "line 3: this row needs"),
        ("A", '-2,1\n"2,-1', "line 2: a quote opens"),
        ("A", ",X,Y\nX,,2\nY,1,", "diagonal of A is empty.*`transpose: true`"),
    ],
)
def test_refusals(read, key, text, cause):
    with pytest.raises(InputError, match=cause):
        read(key, text)


@pytest.mark.parametrize("text", [",X,Y\nX,,2\nY,1,", ",Y,X\nX,2,-\nY,-,1", ",2\n1,"])
def test_an_empty_diagonal_is_computed(read, text):
    assert read("A", text, extra="transpose: true") == (A, [])


def test_labels_are_never_dropped_for_position_in_silence(read):
    table = ",X,Y\nX,-2,1\nY,2,-1"
    assert read("A", table, extra="species: [y, x]") == ([[-1, 2], [1, -2]], [])
    assert "X as p, Y as q" in read("A", table, extra="species: [p, q]")[1][0]


BANNER = "%%MatrixMarket matrix "


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("coordinate real general\n2 2 2\n1 1 -2.5D-03\n2 1 2.5d-3", [[-0.0025, 0], [0.0025, 0]]),
        ("coordinate integer general\n% note\n\n2 2 2\n1 1 -2.5\n2 1 2.5 ", [[-2.5, 0], [2.5, 0]]),
        ("coordinate real symmetric\n2 2 3\n1 1 -1\n2 1 1\n2 2 -1", [[-1, 1], [1, -1]]),
        ("array real general\n2 2\n-2\n2\n1\n-1", A),
        ("array real symmetric\n2 2\n-3\n1\n-2", [[-3, 1], [1, -2]]),
        ("coordinate real general\n2 2 0", [[0, 0], [0, 0]]),
    ],
)
def test_matrix_market(read, text, values):
    assert read("A", BANNER + text, "A.mtx") == (values, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 2 2\n1 1 -1", "line 2: this line announces 2 entries, but 1 follow"),
        ("2 2 1\n1 1 -1 5", "line 3: this entry has 4 numbers"),
        ("2 2 1\n0 1 1", "line 3: this entry lies outside"),
        ("2 2 1\n1 1 -1x", "line 3: .*'-1x', not a number"),
        ("2 2\n1 1 -1", "line 2: .*rows, columns and entries"),
    ],
)
def test_a_spoiled_matrix_market_file(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read("A", f"{BANNER}coordinate real general\n{text}", "A.mtx")


@pytest.mark.parametrize(
    ("name", "save"), [("d.npz", lambda n, v: np.savez(n, **v)), ("d.mat", io.savemat)]
)
def test_named_arrays(read, name, save):
    save(name, {"A": np.array(A), "y0": [7, 6, 5], "names": ["R", "I", "S"]})
    assert (read("A", None, name)[0], read("y0", None, name)) == (A, ([5, 6, 7], []))
    save(name, {"I": [3, 4], "S": [1, 2]})
    assert read("members", None, name) == ([[1, 3], [2, 4]], [])
    save(name, {"P": np.array(A), "Q": np.array(A)})
    with pytest.raises(InputError, match="holds P, Q"):
        read("A", None, name)


def test_other_mat_files(read):
    io.savemat("A.mat", {"Q": sparse.csc_array(np.array(A, dtype=float))}, do_compression=True)
    assert read("A", None, "A.mat") == (A, [])
    assert read("A", "# name: A\n# type: matrix\n -2 1\n 2 -1\n", "A.mat") == (A, [])
    with pytest.raises(InputError, match="-v7"):
        read("A", "MATLAB 7.3 MAT-file\0", "A.mat")


def test_workbooks(read, monkeypatch):
    book = openpyxl.Workbook()
    for row in (
        [],
        [None, "Rates"],
        [],
        [None, None, "X", "Y"],
        [None, "Y", 2, -1],
        [None, "X", -2, 1],
    ):
        book.active.append(row)
    book.save("A.xlsx")
    assert read("A", None, "A.xlsx", "species: [X, Y]") == (A, [])
    book.create_sheet("y0").append([5, 6, 7])
    book.save("A.xlsx")
    assert read("y0", None, "A.xlsx") == ([5, 6, 7], [])
    assert "only Sheet is read" in read("A", None, "A.xlsx")[1][0]
    book["y0"]["C1"] = "=A1+2"
    book.save("A.xlsx")
    with pytest.raises(InputError, match="line 1: column 3 holds a formula"):
        read("y0", None, "A.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"\[excel\]"):
        read("A", None, "A.xlsx")

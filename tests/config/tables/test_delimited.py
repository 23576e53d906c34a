import pytest

from mprk_cli import InputError, load


@pytest.fixture
def matrix(write):
    def matrix(text, extra=""):
        write(text.encode(), "A.csv")
        return load(write(f"A: A.csv\ny0: [1, 1]\ndt: 1\nt_end: 1\n{extra}")).system

    return matrix


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,2\n1.5,-2",
        "\ufeff\u22121.5, 2\r\n\r\n1.5, \u22122\r\n",
        "# rates\n -1.5   2\n 1.5  -2",
        "-1,5;2\n1,5;-2\n",
        "-1,5 2\n1,5 -2\n",
        '"-1,5","2"\n"1,5","-2"',
        "sep=|\n-15e-1|2|\n1.5D0|-2|",
        "Rates of 2024\n\n-1.5\t2\n1.5\t-2\nSource: a lab",
        "Rates,,\n,,\n,-1.5,2\n,1.5,-2",
    ],
)
def test_plain_tables(matrix, text):
    system = matrix(text)
    assert (system.species, system.matrix.toarray().tolist()) == (
        ["y1", "y2"],
        [[-1.5, 2], [1.5, -2]],
    )


@pytest.mark.parametrize(
    "text",
    [
        ",NO,N\nNO,-1.5,2\nN,1.5,-2",
        "NO,N\n-1.5,2\n1.5,-2",
        "NO,-1.5,2\nN,1.5,-2",
        '"NO" "N"\n"NO" -1.5 2\n"N" 1.5 -2',
        "Rates, per day\nto/from;N;NO\nNO;2;-1,5\nN;-2;1,5",
        "to,no,n,note\nNO,-1.5,2,ok\nN,1.5,-2,new",
    ],
)
def test_labelled_tables(matrix, text):
    system = matrix(text)
    assert (system.species, system.matrix.toarray().tolist()) == (
        ["NO", "N"],
        [[-1.5, 2], [1.5, -2]],
    )
    assert matrix(text, "species: [N, NO]").matrix.toarray().tolist() == [[-2, 1.5], [2, -1.5]]


def test_numbers_as_labels(matrix):
    assert matrix(",0,1\n0,-1,2\n1,1,-2").species == ["0", "1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1,500;2\n1,500;-2", "line 1: '-1,500' is ambiguous"),
        ("-1,5;2.000\n1,5;-2", "line 1: '2.000' is ambiguous"),
        ("-1,2\n1,-2,3", "line 2: this row has 3 cells"),
        ("-1,2\n1,n/a", "line 2: .*'n/a', not a number"),
        ("#DIV/0!,2\n1,-2", "line 1: .*not a number"),
        ("-1,2\n1,nan", "line 2: .*finite"),
        ("title\n-1,2\n-1,-2", "line 3: A has -1 in row 2, column 1"),
        (",a,b\na,-1,2\nc,1,-2", "line 3: no column matches"),
        ("-1,2,3\n1,-2,3", "square"),
        ("nothing here", "no table"),
    ],
)
def test_refusals(matrix, text, cause):
    with pytest.raises(InputError, match=cause):
        matrix(text)


@pytest.fixture
def initial(write):
    def initial(text):
        write(text, "y0.csv")
        return load(
            write("A: [[0, 0], [0, 0]]\nspecies: [a, b]\ny0: y0.csv\ndt: 1\nt_end: 1")
        ).y0.tolist()

    return initial


@pytest.mark.parametrize(
    "text", ["1,2.5", "1\n2.5", "y0\n1\n2.5", "B,A\n2.5,1", "name;value\nb;2,5\na;1"]
)
def test_initial_values(initial, text):
    assert initial(text) == [1, 2.5]


@pytest.mark.parametrize("text", ["a,n/a\nb,2", "name,value\na,\nb,2", "a,1\nb,", "a,1\nb,#N/A"])
def test_a_spoiled_row_is_never_taken_for_a_title_or_a_note(initial, text):
    with pytest.raises(InputError, match=r"y0\.csv, line"):
        initial(text)

import gzip
import io
import json
import os
import pickle
import threading
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sesam_core import InputError, generate, read_gram
from sesam_core.files.gram import read_gram_file, write_gram
from tests.files.saving import save_matlab_73, save_text, save_workbook

# Slightly asymmetric, so that a transposed reading shows.
G = np.array([[1, 0.25, -0.004], [0.251, 0.875, 0.5], [-0.004, 0.5, 1]])
CLEAN = "1,0.25,-0.004\n0.251,0.875,0.5\n-0.004,0.5,1\n"
ROWS = CLEAN.splitlines()


def labelled(header, labels, separator=","):
    rows = [f"{label},{row}" for label, row in zip(labels, ROWS, strict=True)]
    return "\n".join([header, *rows]).replace(",", separator)


def numpy_text(values, **options):
    file = io.StringIO()
    np.savetxt(file, values, **options)
    return file.getvalue()


SAME = {
    **{
        f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", " ", "   ", "|", ", ", ",\t")
    },
    **{f"decimal comma {s!r}": CLEAN.replace(",", s).replace(".", ",") for s in ";\t |"},
    "quoted decimal commas": '1,"0,25","-0,004"\n"0,251","0,875","0,5"\n"-0,004","0,5",1',
    "tabs and spaces": "1 0.25\t-0.004\n0.251\t0.875 0.5\n-0.004 0.5\t1",
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,,\n",
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n  \n"),
    "comments": f"# run 3, qubit 2\n{ROWS[0]} # first\n% more\n{ROWS[1]}\n// end\n{ROWS[2]}",
    "title": "Gram matrix of run 3\n\n" + CLEAN,
    "title, spaces": "Gram matrix of run 3\n" + CLEAN.replace(",", " "),
    "title as wide": "My Gram matrix\n" + CLEAN.replace(",", " "),
    "padded title": "Gram matrix,,\n,,\n" + CLEAN,
    "settings": "dim,2\nshots,1000\n" + CLEAN,
    "padded settings": "dim,2,\nshots,1000,\n" + CLEAN,
    "long preamble": "".join(f"channel {i} gain = 3\n" for i in range(40)) + CLEAN,
    "footer": CLEAN + "Exported on 3 May\n",
    "excel sep": "sep=:\n" + CLEAN.replace(",", ":"),
    "header": "a,b,c\n" + CLEAN,
    "labels": labelled(",a,b,c", "abc"),
    "labels alone": labelled("", "abc"),
    "labels with spaces": labelled("G,psi 1,psi 2,psi 3", ["psi 1", "psi 2", "psi 3"]),
    "labels, tabs": labelled("G,psi 1,psi 2,psi 3", ["psi 1", "psi 2", "psi 3"], "\t"),
    "labels split by spaces": labelled("", ["psi 1", "psi 2", "psi 3"], " "),
    "kets": labelled(",|0>,|1>,|+>", ["|0>", "|1>", "|+>"]),
    "mixed labels": labelled(",0,+,-i", ["0", "+", "-i"]),
    "bit strings": labelled(",00,01,10", ["00", "01", "10"]),
    "angles": labelled("theta,0,22.5,45", ["0", "22.5", "45"]),
    "pandas": labelled(",0,1,2", "012"),
    "pandas, no index": "0,1,2\n" + CLEAN,
    "pandas, no header": labelled("", "012"),
    "pandas, to_string": labelled(",0,1,2", "012", "  "),
    "numbered corner": labelled("0,1,2,3", "123"),
    "named corner": labelled("G,1,2,3", "123"),
    "R": labelled('"V1","V2","V3"', ['"1"', '"2"', '"3"'], " "),
    "remarks": "a,b,c,note\n" + CLEAN.replace("\n", ",ok\n"),
    "totals": labelled(",a,b,c", "abc") + "\nTotal,1.247,1.625,1.496",
    "markdown": "|a|b|c|\n|---|---|---|\n" + "".join(f"|{r}|\n" for r in ROWS).replace(",", "|"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "spellings": "1D0,1/4,-4*^-3\n25.1%,+.875,5E-01\n-4e-3,1/2,1.",
    "numpy savetxt": numpy_text(G, header="a b c"),
    "numpy complex": numpy_text(G + 1e-17j),
    "numpy complex, commas": numpy_text(G + 0j, delimiter=","),
    "numpy print": str(G),
    "numpy complex print": str(G + 0j),
    "matlab complex": CLEAN.replace(",", " + 0.0000i   ").replace("\n", " - 0.0000i\n"),
    "mathematica": "{{" + "},\n {".join(ROWS) + "}}",
    "python list": str(G.tolist()),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it(tmp_path, form):
    np.testing.assert_allclose(read_gram(save_text(tmp_path, SAME[form])), G, rtol=1e-15)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(tmp_path, encoding):
    for text in (CLEAN, "Mesuré à 20 °C\n" + labelled(",é,è,ü", "éèü")):
        assert (read_gram(save_text(tmp_path, text, encoding)) == G).all()


REFUSED = [
    ("", "the file is empty"),
    ("\n# nothing\n", "found no numbers"),
    ("some words\nand more", "found no numbers; line 1"),
    (CLEAN.replace("0.875", "0.8o5"), "line 2, column 2: '0.8o5' is not a number"),
    (CLEAN.replace("0.251", "0.2s1"), "line 2, column 1: '0.2s1' is not a number"),
    ("l" + CLEAN[1:], "line 1, column 1: 'l' is not a number"),
    (CLEAN.replace("0.875", "8_75"), "line 2, column 2: '8_75' is not a number"),
    (CLEAN.replace("0.875", "(0.875)"), "line 2, column 2: .* is not a number"),
    (CLEAN.replace("0.251", "#DIV/0!"), "line 2, column 1: '#DIV/0!'"),
    (CLEAN.replace("0.875", "inf"), "line 2, column 2: 'inf' is not a"),
    ("title\n" + CLEAN.replace("0.875", "NaN"), "line 3, column 2: 'NaN' marks a missing"),
    (CLEAN.replace("0.875", ""), "line 2, column 2: the cell is empty"),
    # Taken for labels, the first row and column would leave a perfectly good matrix.
    (CLEAN[1:], "line 1, column 1: the cell is empty"),
    (CLEAN.replace(",0.875", ""), "line 2 has 2 cells, but line 1 has 3"),
    (CLEAN.replace(",0.25,", ","), "line 1 has 2 cells, but line 2 has 3"),
    (CLEAN[:-3], "line 3 has 2 cells"),
    (CLEAN.replace("0.875", "0,875"), "line 2 has 4 cells.*decimal commas"),
    ("1,0,0,5\n0,5,1,0", "not square.*decimal commas"),
    ("\n".join(ROWS[:2]), "not square: its numbers are 2 by 3"),
    ("1,0.5", "not square: its numbers are 1 by 2"),
    (CLEAN * 2, "not square: it has 3 columns"),
    (f"{ROWS[0]}\nsecond half\n{ROWS[1]}\n{ROWS[2]}", "line 2, column 1: 'second half'"),
    (CLEAN.replace("0.251", "0.75"), "not symmetric"),
    (CLEAN.replace("0.251", "0.251+0.3j"), "complex entry at row 2, column 1"),
    (CLEAN.replace("0.875", '"0.875'), "line 2: a quotation mark"),
    ("state,measurement,outcome,count\na,X,0,5", "table of counts.*sesam fit"),
    ("1,0\n0\0,1", "line 2 holds binary data"),
    ("# SESAM Gram matrix: format_version=2\n" + CLEAN, "version 2 is newer"),
    ("0.5," * 20_002 + "1", "20,003 states and effects are past the limit"),
    ("1" * 4_000_001, "line 1 is past the limit"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_refusal_names_the_file_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        read_gram(save_text(tmp_path, text))


@given(
    n=st.integers(1, 7),
    seed=st.integers(0, 99),
    separator=st.sampled_from([",", ";", "\t", " ", " ; "]),
    comma=st.booleans(),
    title=st.booleans(),
    header=st.booleans(),
    labels=st.booleans(),
)
def test_any_mixture_of_forms(tmp_path_factory, n, seed, separator, comma, title, header, labels):
    values = generate("purified", 3, states=n + 1, measurements=0, seed=seed).gram
    mark = "," if comma and separator != "," else "."
    rows = [[repr(x).replace(".", mark) for x in row] for row in values.tolist()]
    names = [f"rho{i}" for i in range(n + 1)]
    if labels:
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    rows = [["Overlaps"]] * title + [["label"] * labels + names] * header + rows
    path = save_text(tmp_path_factory.mktemp("g"), "\n".join(map(separator.join, rows)))
    assert (read_gram(path) == values).all()


@pytest.mark.parametrize(("separator", "label"), [(",", ""), (" ", "s "), (";", "s;")])
def test_lines_past_the_sample_get_the_same_care(tmp_path, separator, label):
    values = generate("pure", 2, states=200, measurements=0).gram
    lines = [label + separator.join(map(repr, row)) for row in values.tolist()]
    lines = [line.replace(".", ",") if separator == ";" else line for line in lines]

    def read(*last):
        return read_gram(save_text(tmp_path, "\n".join([*lines[:-2], *last])))

    assert (read(*lines[-2:]) == values).all()
    assert (read("", f"#{lines[0]}", lines[-2], lines[-1] + "+0j", "The end") == values).all()
    with pytest.raises(InputError, match=r"line 199, column 20.: 'nan' marks a missing"):
        read(lines[-2].rpartition(separator)[0] + separator + "nan", lines[-1])
    with pytest.raises(InputError, match=r"line 200 has \d+ cells"):
        read(lines[-2], lines[-1][:999])


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".npy", ".npz", ".mat", ".json"])
@pytest.mark.parametrize("measurements", [0, 2])
def test_writing_keeps_every_bit_and_the_layout(tmp_path, suffix, measurements):
    instance = generate("purified", 3, states=4, measurements=measurements, outcomes=2)
    path = tmp_path / f"g{suffix}"
    write_gram(path, instance.gram, dim=3, states=4, outcomes=2)
    file = read_gram_file(path)
    assert (file.gram == instance.gram).all()
    stored = (None, None, None) if suffix == ".npy" else (3, 4, (2,) * measurements)
    assert (file.dim, file.states, file.outcomes) == stored


def test_other_programs_read_what_is_written(tmp_path):
    write_gram(tmp_path / "g.csv", G, dim=2, states=3)
    assert (np.loadtxt(tmp_path / "g.csv", delimiter=",") == G).all()


def test_the_layout_of_a_matrix_that_was_edited_is_dropped(tmp_path):
    text = "# SESAM Gram matrix: format_version=1 dim=2 states=2 outcomes=2\n" + CLEAN
    file = read_gram_file(save_text(tmp_path, text))
    assert (file.dim, file.states, file.outcomes) == (2, None, None)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/overlaps"], file["run/times"] = G, np.arange(3)


SAVERS = {
    "g.npy": lambda path: np.save(path, np.asfortranarray(G.astype(">f8"))),
    "complex.npy": lambda path: np.save(path, G + 1e-15j),
    "only.npz": lambda path: np.savez_compressed(path, G, np.arange(3)),
    "named.npz": lambda path: np.savez(path, other=np.eye(3), G=G),
    "v5.mat": lambda path: scipy.io.savemat(path, {"M": G, "note": "text", "dim": 7}),
    "v4.mat": lambda path: scipy.io.savemat(path, {"M": G}, format="4"),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"M": scipy.sparse.csc_array(G)}),
    "v73.mat": lambda path: save_matlab_73(path, {"M": G + 0j, "note": ["text"]}),
    "g.h5": save_hdf5,
    "list.json": lambda path: path.write_text(json.dumps(G.tolist()), "utf-16"),
    "object.json": lambda path: path.write_text(json.dumps({"by": "me", "data": G.tolist()})),
    "g.csv.gz": lambda path: np.savetxt(path, G, delimiter=","),
    "g.xlsx": lambda path: save_workbook(
        path, notes=[["Run", 3]], data=[["Title"], [], *([None, "x", *row] for row in G.tolist())]
    ),
}


@pytest.mark.parametrize("name", SAVERS)
def test_binary_formats(tmp_path, name):
    SAVERS[name](tmp_path / name)
    file = read_gram_file(tmp_path / name)
    assert (file.gram == G).all() and file.gram.dtype == np.float64 and file.dim is None


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    SAVERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    for length in (20, len(whole) // 3):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_gram(path)


def test_the_bytes_tell_the_format_not_the_name(tmp_path):
    np.save(tmp_path / "g.npy", G)
    assert (read_gram((tmp_path / "g.npy").rename(tmp_path / "g.csv")) == G).all()


def test_several_candidates_need_a_name(tmp_path):
    np.savez(tmp_path / "two.npz", first=np.eye(3), second=G)
    save_workbook(tmp_path / "two.xlsx", first=np.eye(3).tolist(), second=G.tolist())
    for path in (tmp_path / "two.npz", tmp_path / "two.xlsx"):
        with pytest.raises(InputError, match=r"first.*second.*choose one"):
            read_gram(path)
        with pytest.raises(InputError, match="is named 'third'"):
            read_gram(f"{path}:third")
        assert (read_gram(f"{path}:second") == G).all()


def test_a_formula_without_a_result_is_no_empty_cell(tmp_path):
    save_workbook(tmp_path / "g.xlsx", data=[[1, 0.5, 0], ["=B1", 1, 0], [0, 0, 1]])
    with pytest.raises(InputError, match="row 2, column A: '=B1' is not a number"):
        read_gram(tmp_path / "g.xlsx")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(
        target=pipe.write_bytes, args=[gzip.compress(CLEAN.encode())], daemon=True
    ).start()
    assert (read_gram(pipe) == G).all()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.full((2, 2), Trap(tmp_path / "sprung"))
    np.save(tmp_path / "g.npy", trap)
    np.savez(tmp_path / "g.npz", gram=trap)
    (tmp_path / "g.pkl").write_bytes(pickle.dumps(trap))
    for name in ("g.npy", "g.npz", "g.pkl"):
        with pytest.raises(InputError, match="pickle"):
            read_gram(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_sizes_are_refused_from_headers(tmp_path):
    header = io.BytesIO()
    shape = (30_000, 30_000)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "g.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "g.npz", "w") as archive:
        archive.writestr("gram.npy", header.getvalue())
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file.create_dataset("gram", shape, "f8", chunks=(100, 100))
    scipy.io.savemat(tmp_path / "g.mat", {"gram": scipy.sparse.csc_array(shape)})
    tracemalloc.start()
    try:
        for name in ("g.npy", "g.npz", "g.h5", "g.mat"):
            with pytest.raises(InputError, match=r"30,000 .* past the limit of 20,000"):
                read_gram(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_workbook_is_sized_before_it_is_unpacked(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "g.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as member,
    ):
        for _ in range(301):
            member.write(bytes(1_000_000))
    with pytest.raises(InputError, match="301 MB, past the limit"):
        read_gram(tmp_path / "g.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[1, 0], [0]]", r"\[1\] is not a list of 2 entries"),
        ("[[1, 0], [true, 1]]", r"\[1\]\[0\]: 'true' is not a number"),
        ("[[1, null], [0, 1]]", "NaN.*row 1, column 2"),
        ('{"gram": [[1]], "gram": [[2]]}', "'gram' comes twice"),
        ('{"gram": [[1]],\n}', "line ., column .*comma"),
        ('{"format_version": 2, "gram": [[1]]}', "version 2 is newer"),
        ("[" * 100_000, "bad JSON"),
    ],
    ids=range(7),
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "g.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_gram(tmp_path / "g.json")


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_gram(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_gram(tmp_path)


@pytest.mark.parametrize("name", ["waveplates", "two-photon", "three-ions"])
def test_laboratory_matrices(lab_data, name):
    path = lab_data / name / "gram.csv"
    assert (read_gram(path) == np.loadtxt(path, delimiter=",")).all()

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from sesam_core import InputError, Labels, Model, generate, read_model, write_model
from sesam_core.files.gram import read_gram_file, write_gram
from sesam_core.files.models import read_details
from tests.files.saving import save_matlab_73

SAMPLES = Path(__file__).parent / "version1"
SUFFIXES = [".npz", ".mat", ".json"]
MODEL = replace(
    generate("purified", 3, states=4, measurements=2, outcomes=2).model,
    labels=Labels(("00", "NA", "|ψ⟩ 👩", "=1+1"), ("1e3", "a b"), ("0", "1", "yes", "no")),
)
FIELDS = {"states": MODEL.states, "effects": MODEL.effects, "outcomes": MODEL.outcomes}


def assert_same(found, model):
    np.testing.assert_array_equal(found.states, model.states, strict=True)
    np.testing.assert_array_equal(found.effects, model.effects, strict=True)
    assert (found.outcomes, found.labels) == (model.outcomes, model.labels)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        Model(MODEL.states, [], (), Labels(MODEL.labels.states, (), ())),
        Model([], MODEL.effects, (2, 2)),
        Model([[[1]]], [], ()),
    ],
    ids=["labelled", "states alone", "effects alone", "dimension 1"],
)
def test_round_trip(tmp_path, suffix, model):
    path = tmp_path / f"model{suffix}"
    write_model(path, model, {"seed": np.int64(3), "errors": np.array([0.5, np.nan]), "by": "é"})
    assert_same(read_model(path), model)
    assert read_details(path) == {"seed": 3, "errors": [0.5, None], "by": "é"}


def test_the_files_open_without_sesam(tmp_path):
    for suffix in SUFFIXES:
        write_model(tmp_path / f"m{suffix}", MODEL, {"seed": 3})
    with np.load(tmp_path / "m.npz") as file:
        arrays = dict(file)
    assert arrays["format_version"] == 1 and arrays["outcomes"].tolist() == [2, 2]
    assert tuple(arrays["state_labels"]) == MODEL.labels.states
    assert json.loads(arrays["details"].item()) == {"seed": 3}
    text = json.loads((tmp_path / "m.json").read_text())["effects"]
    from_json = np.array(text["real"]) + 1j * np.array(text["imag"])
    for effects in (arrays["effects"], scipy.io.loadmat(tmp_path / "m.mat")["effects"], from_json):
        assert (effects == MODEL.effects).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_models_of_version_1_open_for_ever(suffix):
    plus_i = np.array([[1, -1j], [1j, 1]]) / 2
    labels = Labels(("00", "+i"), ("Y",), ("up", "down"))
    model = Model([np.diag([1, 0]), plus_i], [plus_i, plus_i.conj()], (2,), labels)
    assert_same(read_model(SAMPLES / f"model{suffix}"), model)
    assert read_details(SAMPLES / f"model{suffix}") == {"seed": 0, "stop_reason": "tolerance"}


@pytest.mark.parametrize("suffix", [".csv", *SUFFIXES])
def test_gram_matrices_of_version_1_open_for_ever(suffix):
    file = read_gram_file(SAMPLES / f"gram{suffix}")
    assert (2 * file.gram).tolist() == [[2, 1, 1, 1], [1, 2, 2, 0], [1, 2, 2, 0], [1, 0, 0, 2]]
    assert (file.dim, file.states, file.outcomes) == (2, 2, (2,))


def test_models_from_other_programs(tmp_path):
    np.savez(tmp_path / "plain.npz", **FIELDS)
    pages = {name: np.moveaxis(FIELDS[name], 0, 2) for name in ("states", "effects")}
    scipy.io.savemat(tmp_path / "pages.mat", {**pages, "outcomes": [2.0, 2.0]})
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update(FIELDS)
    for name in ("plain.npz", "pages.mat", "m.h5"):
        assert_same(read_model(tmp_path / name), replace(MODEL, labels=None))
        assert read_details(tmp_path / name) == {}
    names = {f"{key[:-1]}_labels": list(value) for key, value in vars(MODEL.labels).items()}
    save_matlab_73(tmp_path / "v73.mat", {**FIELDS, **names})
    assert_same(read_model(tmp_path / "v73.mat"), MODEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2 is newer than this release reads"),
        ({"format_version": 1.5}, "format_version must hold whole numbers"),
        ({"outcomes": None}, "outcomes is missing"),
        ({"outcomes": [2, 3]}, "4 effects, but outcomes sum to 5"),
        ({"states": MODEL.states[:, :2]}, "must have shape"),
        ({"states": MODEL.states * np.nan}, "NaN"),
        ({"states": MODEL.states.astype(object)}, "pickled"),
        ({"states": None, "effects": None}, "not a model"),
        ({"state_labels": ["a"], "measurement_labels": [], "outcome_labels": []}, "has 1 entries"),
    ],
)
def test_bad_models(tmp_path, change, message):
    np.savez(tmp_path / "m.npz", **{k: v for k, v in (FIELDS | change).items() if v is not None})
    with pytest.raises(InputError, match=rf"m\.npz: .*{message}"):
        read_model(tmp_path / "m.npz")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_model_and_a_gram_matrix_are_not_mistaken_for_each_other(tmp_path, suffix):
    write_model(model := tmp_path / f"m{suffix}", MODEL)
    write_gram(gram := tmp_path / f"g{suffix}", MODEL.gram(), states=4, outcomes=2)
    with pytest.raises(InputError, match="is a model, not a Gram"):
        read_gram_file(model)
    with pytest.raises(InputError, match="not a model"):
        read_model(gram)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_model(path := tmp_path / "m.npz", MODEL)
    with pytest.raises(InputError, match="details cannot be stored"):
        write_model(path, MODEL, {"function": print})
    with pytest.raises(InputError, match=r"must end in \.npz, \.mat or \.json"):
        write_model(tmp_path / "m.txt", MODEL)
    assert_same(read_model(path), MODEL)
    assert list(tmp_path.iterdir()) == [path]


def test_laboratory_models(lab_data):
    model = read_model(lab_data / "two-photon/nominal.npz")
    assert (model.dim, len(model.states), model.outcomes) == (4, 38, (4,) * 9)

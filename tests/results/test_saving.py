"""Saved fits."""

import json
import pickle
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import arviz as az
import h5py
import pytest
import xarray as xr
from digest import digest
from numpy.testing import assert_allclose
from shared_studies import METHODS, SMALL_MODELS, small_fit, two_groups

import raterlens as rl
from raterlens.common.workers import on_workers
from raterlens.models.parts import cutpoints

HERE = Path(__file__).parents[1]


@pytest.fixture
def saved(tmp_path):
    small_fit("roc", "nuts").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_every_model_and_method_is_the_same_in_a_new_process(tmp_path):
    expected = {}
    for model in SMALL_MODELS:
        for method in METHODS:
            small_fit(model, method).save(tmp_path / f"{model}-{method}.nc")
            expected[f"{model}-{method}"] = digest(small_fit(model, method))
    done = subprocess.run(
        [sys.executable, HERE / "digest.py", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    loaded = json.loads(done.stdout)
    assert loaded == json.loads(json.dumps(expected))


@pytest.mark.parametrize("path", sorted((HERE / "saved").glob("*.nc")), ids=lambda path: path.stem)
def test_fits_saved_by_earlier_releases_open_whole(path):
    fit, expected = rl.load(path), json.loads(path.with_suffix(".json").read_text())
    assert len(fit.ratings) == expected.pop("ratings")
    assert_allclose(fit.subjects(), expected.pop("subjects"), atol=1e-7)
    if "score" in expected:
        assert_allclose(fit.score(fit.ratings), expected.pop("score"), atol=1e-7)
        criterion = rl.compare([fit]).table["elpd_waic" if fit.method == "nuts" else "aic"]
        assert_allclose(criterion, expected.pop("criterion"))
    if "new_prevalence" in expected:
        # Under map it comes from draws of a normal, which is now laid in other coordinates.
        near = 1e-7 if fit.method == "nuts" else 0.02
        assert_allclose(fit.new_prevalence(fit.ratings), expected.pop("new_prevalence"), atol=near)
    for name, table in expected.items():
        assert_allclose(fit.summary(name), table, atol=1e-7)
    pairs = "correlation" if fit.ratings.ordered else "agreement"
    assert pairs in rl.check(fit, replicates=40)


def test_a_loaded_fit_keeps_its_priors_when_the_defaults_change(saved, monkeypatch):
    lean = cutpoints.leaning
    monkeypatch.setattr(cutpoints, "leaning", lambda *given: 5 * lean(*given))
    fresh = small_fit("roc", "nuts")
    assert rl.prior_sensitivity(rl.load(saved)).equals(rl.prior_sensitivity(fresh))


@pytest.mark.slow
@pytest.mark.parametrize(("model", "method"), [("staging", "nuts"), ("agreement", "ml")])
def test_a_fit_can_be_pickled(model, method):
    fit = small_fit(model, method)
    expected = digest(fit)  # which also fills all that a fit caches
    assert digest(pickle.loads(pickle.dumps(fit))) == expected


@pytest.mark.slow
def test_a_pickled_fit_keeps_the_priors_that_it_was_saved_with(saved, monkeypatch):
    pickled, lean = pickle.dumps(rl.load(saved)), cutpoints.leaning
    expected = rl.prior_sensitivity(rl.load(saved))
    monkeypatch.setattr(cutpoints, "leaning", lambda *given: 5 * lean(*given))
    assert rl.prior_sensitivity(pickle.loads(pickled)).equals(expected)


@pytest.mark.slow
def test_a_fit_comes_back_from_a_worker():
    fit_by = partial(rl.fit, SMALL_MODELS["staging"], two_groups(), starts=3)
    fits = dict(on_workers(fit_by, ["map", "mcem"], 2, None))
    assert_allclose(fits[0].summary(), small_fit("staging", "map").summary(), rtol=1e-9)
    assert_allclose(fits[1].subjects(), small_fit("staging", "mcem").subjects(), rtol=1e-9)


def test_pooled_priors_of_format_1_are_migrated():
    """The file holds the log prior at each draw, as its release computed it."""
    path = HERE / "saved/format-1-staging-pooled.nc"
    with xr.open_datatree(path, engine="h5netcdf") as then:
        xr.testing.assert_allclose(
            rl.load(path).datatree["log_prior"].dataset, then["log_prior"].dataset
        )


def test_arviz_opens_the_file_as_it_is(saved):
    tree, fit = az.from_netcdf(saved), small_fit("roc", "nuts")
    table = az.summary(tree, var_names="auc", round_to="none")
    assert list(table.index) == [f"auc[{rater}]" for rater in fit.ratings.raters]
    assert_allclose(table["mean"], fit.summary("auc")["estimate"])
    assert tree["log_likelihood"].equals(fit.datatree["log_likelihood"])


def test_the_command_saves(cli, tmp_path):
    two_groups().to_long().to_csv(tmp_path / "study.csv", index=False)
    flags = "--dependence", "independent", "--method", "ml", "--json"
    printed = json.loads(
        cli("roc", tmp_path / "study.csv", *flags, "--save", tmp_path / "f.nc").out
    )
    assert rl.load(tmp_path / "f.nc").log_likelihood == printed["log_likelihood"]


@pytest.mark.parametrize("share", [0.00001, 0.01, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    whole = saved.read_bytes()
    saved.write_bytes(whole[: int(share * len(whole)) + 1])
    with pytest.raises(rl.InputError, match=r"fit\.nc is cut short or damaged"):
        rl.load(saved)


def test_a_flipped_bit_or_an_edited_code_is_not_taken_for_data(saved, tmp_path):
    # The first format has no checksum of its own.
    for source, cause in ((HERE / "saved/format-1-roc.nc", "out of range"), (saved, "checksum")):
        edited = shutil.copyfile(source, tmp_path / "edited.nc")
        with h5py.File(edited, "r+") as file:
            file["raterlens/ratings/rater"][0] = 99
            start = file["raterlens/draws/prevalence"].id.get_chunk_info(0).byte_offset
        with pytest.raises(rl.InputError, match=cause):
            rl.load(edited)
    content = bytearray(saved.read_bytes())
    content[start + 50] ^= 1
    saved.write_bytes(content)
    with pytest.raises(rl.InputError, match="damaged"):
        rl.load(saved)


def test_foreign_newer_and_absent_files(saved, tmp_path):
    (tmp_path / "text.nc").write_text("subject,rater,rating\n")
    (tmp_path / "empty.nc").touch()
    xr.Dataset({"x": ("y", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("text", "empty", "other"):
        with pytest.raises(rl.InputError, match=rf"{name}\.nc is not a saved fit"):
            rl.load(tmp_path / f"{name}.nc")
    with pytest.raises(rl.InputError, match="Cannot read"):
        rl.load(tmp_path / "absent.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["raterlens_format"] = 99
    with pytest.raises(rl.InputError, match=r"newer raterlens .* format 99.*upgrade"):
        rl.load(saved)


def test_a_failed_save_leaves_the_earlier_file_and_no_other(saved, monkeypatch):
    def full_disk(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(rl.InputError, match="No space left"):
        small_fit("roc", "nuts").save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_subclass_is_not_saved_as_the_model_that_it_extends(tmp_path):
    class Mine(rl.RocModel):
        pass

    fit = rl.fit(Mine(dependence="independent"), two_groups(), "map", starts=1)
    with pytest.raises(rl.InputError, match="Mine is not a model of raterlens"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_another_fit_saved_under_the_same_name_is_the_one_loaded(tmp_path):
    first, second = (rl.load(path) for path in sorted((HERE / "saved").glob("format-1-*.nc"))[:2])
    first.save(path := tmp_path / "fit.nc")
    held = az.from_netcdf(path)
    second.save(path)
    assert rl.load(path).model == second.model != first.model and "posterior" in held


@pytest.mark.slow
def test_one_changed_bit_anywhere_is_found(tmp_path):
    rl.load(HERE / "saved/format-1-roc.nc").save(path := tmp_path / "fit.nc")
    content = path.read_bytes()
    for at in (content.index(b'"log_likelihood"') + 20, *range(9, len(content) - 48, 9973)):
        path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with pytest.raises(rl.InputError, match="checksum"):
            rl.load(path)
    path.write_bytes(content[:-48])  # as after a program has rewritten it
    assert rl.load(path).method
    with h5py.File(path, "r+") as file:
        file["raterlens"].attrs["header"] = (
            file["raterlens"].attrs["header"].replace('"seed": ', '"seed": 1')
        )
    with pytest.raises(rl.InputError, match="checksum"):
        rl.load(path)

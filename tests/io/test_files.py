import io
import json
import os
import pickle
import struct
import subprocess
import sys
import threading
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.kernel_approximation import RBFSampler
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, SplineTransformer, StandardScaler

import skwls
from skwls import (
    EmpiricalBasis,
    FourierBasis,
    HaarBasis,
    HermiteBasis,
    LegendreBasis,
    PolynomialBasis,
    SequentialWLSRegressor,
    TensorBasis,
    WaveletBasis,
)
from skwls import _archive as limits
from tests.study.simulators import INPUTS, STRATEGIES, assert_true_gramian, study, wave

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")

CLOUD = np.random.default_rng(0).uniform(-1, 1, (60, 2))
FRAME = pd.DataFrame(CLOUD, columns=["a", "b"])
BASES = {
    "polynomial": PolynomialBasis(INPUTS, degree=np.int64(6), q=0.7),
    "indices": PolynomialBasis(INPUTS, indices=[(0, 0), (1, 0), (0, 1), (2, 0)]),
    "hermite": HermiteBasis(2),
    "legendre": LegendreBasis(2),
    "haar": HaarBasis(INPUTS, level=3),
    "wavelet": WaveletBasis(INPUTS, order=2, level=2),
    "fourier": FourierBasis(INPUTS),
    "tensor": TensorBasis([FourierBasis({"a": (-1, 1)}), PolynomialBasis({"b": stats.norm()})]),
    "cloud": EmpiricalBasis(FRAME),
    "unseeded": EmpiricalBasis(CLOUD, RBFSampler(n_components=8)),
    "splines": EmpiricalBasis(CLOUD, make_pipeline(StandardScaler(), SplineTransformer())),
}
LAWS = {
    "fixed": lambda: 3.0,
    "pair": lambda: np.array([1.0, 2.0]),
    "frozen": lambda: stats.truncnorm(-2, np.inf, loc=1),
    "discrete": lambda: stats.binom(4, 0.3),
    "values": lambda: stats.rv_discrete(values=([1, 2, 5], [0.2, 0.3, 0.5])),
    "histogram": lambda: stats.rv_histogram(([1, 3, 2], [0.0, 1, 2, 3]), density=False),
    "shifted": lambda: 2 * stats.Normal() + 1,
    "mixture": lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=2, sigma=1)]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skwls"


def reloaded(model, path):
    """Return the loaded copy, having checked that it shows what the model shows."""
    skwls.save(model, path)
    copy = skwls.load(path)
    assert vars(copy).keys() == vars(model).keys()
    assert_frame_equal(copy.history_, model.history_)
    assert_frame_equal(copy.sampler_.runs_, model.sampler_.runs_)
    assert (copy.stop_reason_, copy.n_evals_) == (model.stop_reason_, model.n_evals_)
    if hasattr(model, "coef_"):
        X = model.sample_inputs(5, 0)
        assert_array_equal(copy.predict(X), model.predict(X))
        assert_allclose(copy.predict(X, True)[1], model.predict(X, True)[1], rtol=1e-9)
    return copy


@pytest.mark.parametrize("name", BASES)
def test_every_basis_goes_on_with_its_pending_runs(name, path):
    model = study(basis=BASES[name])
    X = model.ask(4)
    model.tell(X[:3], wave(X[:3]))
    copy = reloaded(model, path)
    assert_allclose(copy.tell(X, wave(X)).coef_, model.tell(X, wave(X)).coef_, atol=1e-10)
    assert_array_equal(copy.ask(), model.ask())


@pytest.mark.parametrize("name", LAWS)
def test_every_kind_of_law(name, path):
    if name in ("shifted", "mixture") and not hasattr(stats, "Mixture"):
        pytest.skip("needs scipy 1.15")
    basis = PolynomialBasis({"a": (-1, 1), "b": LAWS[name]()}, degree=2)
    reloaded(study(wave, 4, basis=basis).fit(), path)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_study_without_results(strategy, path):
    model = study(max_evals=300, strategy=strategy)
    model.ask(3)
    assert_array_equal(reloaded(model, path).ask(3), model.ask(3))


def test_a_model_that_has_not_started(path):
    skwls.save(study(), path)
    assert_array_equal(skwls.load(path).ask(), study().ask())


@pytest.mark.parametrize("basis", [None, HaarBasis(level=2), HermiteBasis(2, degree=2)])
def test_given_data_with_weights_and_named_outputs(basis, path):
    y = pd.DataFrame({"u": wave(CLOUD), "v": CLOUD[:, 0]})
    model = SequentialWLSRegressor(basis, random_state=np.random.default_rng(0))
    copy = reloaded(model.fit(FRAME[:20], y[:20], np.arange(20) % 3), path)
    for each in (model, copy):
        each.partial_fit(FRAME[20:25], y[20:25][["v", "u"]])
    assert_allclose(copy.coef_, model.coef_, atol=1e-10)


def test_condensed_rows(path):
    X = np.random.default_rng(0).uniform(-1, 1, (10_100, 2))
    model = SequentialWLSRegressor(LegendreBasis(2, degree=2), growth="ordered", tail=False)
    model.partial_fit(X[:100], wave(X[:100])).partial_fit(X[100:], wave(X[100:]))
    copy = reloaded(model, path)
    assert copy.sampler_.X_ is None
    for each in (model, copy):
        each.partial_fit(CLOUD, wave(CLOUD))
    assert_allclose(copy.coef_, model.coef_, atol=1e-14)


@pytest.mark.slow
def test_an_oracle_with_a_lock_is_not_needed_in_another_process(path):
    lock = threading.Lock()

    def oracle(X):
        with lock:
            return wave(X)

    with ThreadPoolExecutor(2) as executor:
        model = study(oracle, 8, basis=LegendreBasis(2), executor=executor).fit()
    skwls.save(model, path)
    script = "import skwls, sys; print(skwls.load(sys.argv[1]).predict([[0.1, 0.2]])[0].hex())"
    printed = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert float.fromhex(printed) == model.predict([[0.1, 0.2]])[0]
    assert model.sampler.oracle is oracle


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


class MyBasis(PolynomialBasis):
    pass


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (PolynomialBasis({"a": Ramp(a=0, b=1)()}), r"model\.basis\.inputs\.a .*Ramp"),
        (MyBasis(INPUTS), r"model\.basis .*MyBasis"),
        (EmpiricalBasis(CLOUD, FunctionTransformer(wave)), r"features\.func .*wave"),
    ],
)
def test_own_code_is_refused_by_name(basis, message, path):
    with pytest.raises(TypeError, match=message):
        skwls.save(SequentialWLSRegressor(basis), path)
    assert not any(path.parent.iterdir())


def test_a_wrong_parameter_is_refused_at_save_and_not_at_load(path):
    with pytest.raises(ValueError, match="max_evals"):
        skwls.save(study(wave, 4).fit().set_params(max_evals=-1), path)


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    skwls.save(study(), path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        skwls.save(study(max_evals=5), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_damage_is_reported_or_harmless(path):
    model = study(wave, 4).fit()
    skwls.save(model, path)
    whole = path.read_bytes()
    for size in (0, 30, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="is damaged"):
            skwls.load(path)
    messages = []
    for at in np.random.default_rng(0).integers(len(whole), size=40):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        try:
            assert_array_equal(skwls.load(path).predict(FRAME), model.predict(FRAME))
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 20
    assert all("is damaged" in message for message in messages)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4, "writer": "9.0"}, r"format 4, from the newer skwls 9\.0.*Upgrade"),
        ({"content": {"parameters": ["object", "Path", {}]}}, "not written by skwls.save"),
        (
            {"content": {"parameters": ["sklearn", "utils", "Bunch", {}]}},
            "not written by skwls.save",
        ),
    ],
)
def test_newer_files_and_unlisted_classes_are_refused(change, message, path):
    skwls.save(study(), path)
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("model.json"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(manifest | change))
    with pytest.raises(ValueError, match=message):
        skwls.load(path)


def repack(path, change=lambda content: None, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["model.json"])
    change(manifest["content"])
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in (members | {"model.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)


def mid_study():
    model = study(wave, 12).fit().set_params(max_evals=40, sampler__oracle=None)
    X = model.ask(4)
    return model.tell(X[:2], wave(X[:2])), X


@pytest.mark.parametrize(
    "change",
    [lambda content: content.pop("warm_start"), lambda c: c.update(warm_start={"layout": 0})],
)
def test_the_warm_start_may_be_ignored(change, path):
    model, X = mid_study()
    skwls.save(model, path)
    repack(path, change)
    copy = skwls.load(path)
    assert_array_equal(copy.predict(FRAME, True), model.predict(FRAME, True))
    assert_frame_equal(copy.history_, model.history_)
    while len(X):
        X = copy.tell(X, wave(X)).ask()
    assert len(copy.sampler_.runs_.drop_duplicates(["a", "b"])) == copy.n_evals_ == 40
    assert_allclose(copy.predict(FRAME), wave(FRAME), atol=1e-2)


@pytest.mark.slow
def test_the_manual_lists_every_field(path):
    def names(section):
        skipped = ("parameters", "warm_start", "causes")
        for name, value in section.items():
            yield name
            parts = value[1] if name in ("teams", "members", "draws") else [value]
            for part in parts:
                if isinstance(part, dict) and name not in skipped:
                    yield from names(part)

    X = np.random.default_rng(0).uniform(-1, 1, (10_001, 2))
    condensed = SequentialWLSRegressor(LegendreBasis(2, degree=1), growth="ordered", tail=False)
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    blend = SequentialWLSRegressor(ensemble=True, link="log").fit(X[:30], abs(wave(X[:30])))
    for model in (mid_study()[0], condensed.partial_fit(X, wave(X)), blend):
        skwls.save(model, path)
        with zipfile.ZipFile(path) as archive:
            content = json.loads(archive.read("model.json"))["content"]
        assert [name for name in names(content) if f"`{name}`" not in page] == []


def test_a_pickle_holds_no_class_of_the_study_or_the_fit():
    modules = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(".".join(module.split(".")[:2]))
            return super().find_class(module, name)

    model, X = mid_study()
    model.note_ = "mine"
    copy, sampler = Spy(io.BytesIO(pickle.dumps((model, model.sampler_)))).load()
    ours = {module for module in modules if module.startswith("skwls")}
    assert ours == {"skwls._regressor", "skwls.bases", "skwls.sampling"}
    assert vars(copy).keys() == vars(model).keys()
    assert_frame_equal(sampler.runs_, model.sampler_.runs_)
    assert_array_equal(copy.tell(X, wave(X)).ask(), model.tell(X, wave(X)).ask())


def test_a_newer_pickle_is_refused():
    state = study(wave, 4).fit().__getstate__()
    state["_stored"]["version"] = 4
    with pytest.raises(ValueError, match=r"format 4.*Upgrade"):
        SequentialWLSRegressor().__setstate__(state)


def test_a_file_may_be_deflated(path):
    skwls.save(model := study(wave, 4).fit(), path)
    repack(path, method=zipfile.ZIP_DEFLATED)
    assert_array_equal(skwls.load(path).coef_, model.coef_)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_false_size_unpacks_nothing_large(method, path):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("model.json", bytes(2**25))
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 100)
    path.write_bytes(data)
    tracemalloc.start()
    with pytest.raises(ValueError, match="damaged"):
        skwls.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


def test_an_array_counts_each_time_that_it_is_decoded(path, monkeypatch):
    skwls.save(study(wave, 4).fit(), path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 4 * path.stat().st_size)
    skwls.load(path)
    repack(path, lambda c: c.update(more=["list", [c["fitted"]["model"]["spread"]] * 20]))
    with pytest.raises(ValueError, match=r"unpacks to .* the limit"):
        skwls.load(path)


def test_an_array_that_is_named_too_often_is_refused_before_any_is_read(path, monkeypatch):
    skwls.save(study(wave, 4).fit(), path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10 * path.stat().st_size)
    repack(path, lambda c: c.update(more={"a": ["tuple", [c["fitted"]["model"]["spread"]] * 60]}))
    asked, read = [], limits.Reader.read
    monkeypatch.setattr(limits.Reader, "read", lambda r, name: asked.append(name) or read(r, name))
    with pytest.raises(ValueError, match=r"unpacks to .* the limit"):
        skwls.load(path)
    assert asked == ["model.json"]


def test_an_array_cannot_be_unpacked_into_objects(path):
    skwls.save(study(wave, 4).fit(), path)
    repack(path, lambda c: c.update(more=["objects", [-1], c["runs"]["weight"]]))
    with pytest.raises(ValueError, match="unknown entry"):
        skwls.load(path)


def test_format_1_stays_readable():
    """The fixture is never written again: a new format gets a fixture of its own."""
    model = skwls.load(Path(__file__).parents[1] / "fixtures" / "model-v1.skwls")
    X = pd.DataFrame({"load": [950.0, 1100], "n": [1, 3], "angle": [0.5, 4], "u": [-0.3, 0.6]})
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, [[-0.3, 0.45545426167], [1.8, -0.83248274484]], rtol=1e-8)
    assert_allclose(
        std, [[0.0002108300996, 5.0178863693e-06], [7.6008377526e-05, 1.8090462522e-06]], rtol=1e-6
    )
    runs = model.sampler_.runs_
    assert runs.status.value_counts().to_dict() == {"done": 16, "pending": 3, "failed": 1}
    assert set(runs.source) == {"given", "asked", "told"}

    def simulate(X):
        return pd.DataFrame({"drag": X.u * X.n, "lift": np.sin(X.angle) * X.load / 1000})

    for X in (runs[runs.status == "pending"], model.ask(3)):
        model.tell(X, simulate(X))
    done = model.sampler_.runs_.query("status == 'done'")
    assert len(done) == len(runs) - 1 + 3
    assert_allclose(done[["drag", "lift"]], simulate(done))
    assert_true_gramian(model)

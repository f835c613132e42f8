import json

import numpy as np
import pytest

import pfgpu
from pfgpu import resamplers as rs
from pfgpu.models import Kitagawa, LocalLevel
from tests.support import ROOT, cpu_filter, tracking

Z = [1.0, 4.0, 2.0, 0.5]


@pytest.mark.parametrize("compile", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ess_threshold": 0.3, "batch": 3, "resampler": rs.Megopolis()},
        {"ess_threshold": 0, "dtype": "float64"},
    ],
    ids=str,
)
def test_a_restored_filter_continues_bit_for_bit(compile, options, tmp_path):
    model, z, inputs = tracking(9)
    first, second = (
        cpu_filter(model, 3001, compile=compile, seed=seed, **options) for seed in (1, 2)
    )
    first.run(z[:4], inputs[:4])
    for stage in (
        lambda pf: pf.predict(inputs[4]),
        lambda pf: pf.update(z[4]),
        *[pfgpu.ParticleFilter.resample] * 2,
    ):
        first.save(tmp_path / "saved")
        second.restore(tmp_path / "saved")
        stage(first), stage(second)
        np.testing.assert_equal(
            (first.particles, first.log_weights), (second.particles, second.log_weights)
        )
    np.testing.assert_equal(*(vars(pf.run(z[5:], inputs[5:])) for pf in (first, second)))
    np.testing.assert_equal(first.log_likelihood, second.log_likelihood)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_a_checkpoint_moves_between_the_paths(tmp_path):
    kernels, arrays = (
        cpu_filter(Kitagawa(), 99, compile=c, ess_threshold=0.1) for c in (True, False)
    )
    kernels.run(Z)
    kernels.save(tmp_path / "saved")
    arrays.restore(tmp_path / "saved")
    assert arrays.t == 4 and arrays.estimate() == pytest.approx(kernels.estimate(), rel=1e-5)


def test_format_version_1_still_opens():
    pf = cpu_filter(Kitagawa(), 8, ess_threshold=0)
    pf.restore(ROOT / "tests/stored/checkpoint-v1.npz")
    expected = json.loads((ROOT / "tests/stored/checkpoint-v1.json").read_text())
    assert (pf.t, pf.log_likelihood, pf.particles.tolist()) == (
        2,
        expected["log_likelihood"],
        expected["particles"],
    )
    np.testing.assert_allclose(pf.log_weights, expected["log_weights"], atol=1e-5)


def test_a_damaged_file_is_refused_or_harmless(tmp_path):
    pf, source, path = (
        cpu_filter(Kitagawa(), 20),
        cpu_filter(Kitagawa(), 20, seed=5),
        tmp_path / "saved",
    )
    source.step(1.0)
    source.save(path)
    good, refused = path.read_bytes(), 0
    flipped = [good[:k] + bytes([good[k] ^ 4]) + good[k + 1 :] for k in range(0, len(good), 3)]
    for damaged in (b"", b"text", good[:100], good[:-1], *flipped):
        path.write_bytes(damaged)
        before = pf.t, pf.particles
        try:
            pf.restore(path)
        except pfgpu.CheckpointError:
            refused += 1
            np.testing.assert_equal((pf.t, pf.particles), before)
        else:  # a byte that nothing depends on, such as a zip entry's date
            np.testing.assert_equal(
                (pf.t, pf.particles, pf.log_likelihood),
                (1, source.particles, source.log_likelihood),
            )
    assert refused > len(flipped) / 2


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ({"n": 21}, "n_particles = 20"),
        ({"dtype": "float64"}, "dtype"),
        ({"batch": 1}, "batch"),
        ({"model": LocalLevel()}, "model = Kitagawa"),
        ({"model": Kitagawa(process_variance=9)}, "process_variance = 10"),
        ({"resampler": rs.Stratified()}, "resampler"),
    ],
)
def test_another_filters_file_is_refused(other, complaint, tmp_path):
    source, pf = cpu_filter(Kitagawa(), 20), cpu_filter(**{"model": Kitagawa(), "n": 20, **other})
    source.step(1.0)
    source.save(tmp_path / "saved")
    with pytest.raises(pfgpu.CheckpointError, match=complaint):
        pf.restore(tmp_path / "saved")
    assert pf.t == 0
    if {"model", "resampler"} & set(other):
        pf.restore(tmp_path / "saved", strict=False)
        assert pf.t == 1


def test_a_later_format_and_a_pickle_are_refused(tmp_path):
    pf, path = cpu_filter(Kitagawa(), 20), tmp_path / "saved.npz"
    pf.save(path)
    arrays = dict(np.load(path))
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"format_version": 2}).encode()
    for change, complaint in (
        ({"header": np.frombuffer(header, np.uint8)}, "version 2"),
        ({"sums": np.array([{}])}, "pickle"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(pfgpu.CheckpointError, match=complaint):
            pf.restore(path)


def test_a_save_that_fails_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    pf = cpu_filter(Kitagawa(), 20)
    pf.save(tmp_path / "saved")
    before = (tmp_path / "saved").read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        pf.save(tmp_path / "saved")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]

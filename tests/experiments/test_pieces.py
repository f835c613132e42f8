import numpy as np
import pytest

from pfgpu.devices.cpu import Cpu
from pfgpu.experiments.end_to_end import Protocol, Row, time_in_turns
from pfgpu.experiments.quality import Cell, draw_weights
from pfgpu.experiments.store import Store
from pfgpu.experiments.subjects import Subject, built_in
from pfgpu.models import Kitagawa


@pytest.mark.slow
def test_the_excess_rmses_show_the_papers_pattern(tmp_path):
    protocol, store = (
        Protocol(Subject("kitagawa", Kitagawa()), 16, 12, 100, seed=0),
        Store(tmp_path),
    )

    def rmse(name, **arguments):
        row = Row(protocol, built_in(name, **arguments), Cpu(), 4096, 4096, {"compile": True})
        return np.array(row.obtain(store)["result"]["rmse"])

    def clearly_above(a, b):
        return np.mean(a - b) > 3 * np.std(a - b, ddof=1) / 4

    unbiased, at_16, at_64 = rmse("systematic"), rmse("megopolis", B=16), rmse("megopolis", B=64)
    assert abs(np.mean(unbiased - protocol.exact(store)["result"]["rmse"])) < 0.03
    assert clearly_above(at_16, at_64) and clearly_above(at_16, unbiased)
    assert clearly_above(rmse("c1", B=64), at_64)
    assert abs(np.mean(rmse("c2", B=16) - at_16)) < 0.02


def test_a_cells_figures_follow_their_definitions():
    """Multinomial's offspring have variance e (1 - e / N). A mean of K runs keeps 1 / K of it."""
    found = Cell(built_in("multinomial"), Cpu(), "gamma", 2, 512, 1, 512, seed=0).measure()
    w = draw_weights("gamma", 2, 512, np.random.default_rng([0, 512, 0])).astype(float)
    variance = 1 - np.sum((w / w.sum()) ** 2)
    assert found["mse"][0] == pytest.approx(variance, rel=0.02)  # 5 standard errors
    assert found["variance"][0] == pytest.approx(variance, rel=0.02)
    assert found["squared_bias"][0] == pytest.approx(variance / 512, rel=0.35)


def test_rows_are_timed_in_turns_and_keep_their_fastest_round(tmp_path, monkeypatch):
    protocol, order = Protocol(Subject("kitagawa", Kitagawa()), 1, 2, 3, 0), []
    rows = [
        (Row(protocol, built_in("megopolis", B=B), Cpu(), 64, 64), Store(tmp_path)) for B in (2, 4)
    ]
    before = [row.obtain(store, alone=False)["result"] for row, store in rows]

    def timings(row, repeats):
        order.append(row.resampler.value.B)
        return [{"resample": row.resampler.value.B * (1 if 4 < len(order) <= 6 else 9)}]

    monkeypatch.setattr(Row, "_timings", timings)
    time_in_turns(rows, lambda share: None)
    assert order[:6] == [2, 4] * 3
    assert [row.obtain(store)["result"] for row, store in rows] == [
        own | {"ms": {"resample": B}} for own, B in zip(before, (2, 4), strict=True)
    ]

import base64
import gzip
import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from epidrift.report.page.charts import Chart, Layer, Rule
from epidrift.report.page.packing import pack


@given(st.lists(st.floats(width=32), max_size=20), st.floats())
def test_any_numbers_come_back_to_the_precision_that_is_shown(values, level):
    y = np.array([1.0, *values])
    layers = [Layer(kind, "", np.arange(len(y)), y) for kind in ("points", "fan")]
    data = gzip.decompress(base64.b64decode(pack("", [Chart("", "", layers, rules=[Rule(y=level)])])))
    end = 4 + int.from_bytes(data[:4], "little")
    numbers = np.frombuffer(np.frombuffer(data[end:], np.uint8).reshape(4, -1).T.tobytes(), "<f4")
    exact, rounded = (numbers[each["y"][0] :][: len(y)] for each in json.loads(data[4:end])["charts"][0]["layers"])
    ordinary = np.abs(y) < 1e38
    assert np.array_equal(exact[ordinary], y[ordinary]) and np.isnan(exact[~np.isfinite(y)]).all()
    assert np.allclose(rounded[ordinary], y[ordinary], rtol=2**-12, atol=1e-30)

import pandas as pd


def assert_same_or_better(now, then, kind):
    """Forecasts may improve, so they need only be near. The raw ones without memory stay as is."""
    forecasts = [name for name in then if name.startswith(("p_", "expected_"))]
    learned = [name for name in forecasts if kind == "memory" or not name.endswith("_raw")]
    same = then.columns.drop(learned)
    # Another processor may round a sum of the smoothing differently.
    pd.testing.assert_frame_equal(now[same], then[same], rtol=0, atol=1e-4)
    assert now[learned].isna().equals(then[learned].isna())
    for name in learned:
        most = 0.1 if name.startswith("p_") else 0.2 * (then.ask - then.bid).mean()
        # These start from real markets' weights, and these few minutes are of a made-up one.
        most = 0.25 if name.endswith("0s") else most
        assert (now[name] - then[name]).abs().mean() < most, name

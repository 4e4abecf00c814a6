"""Hypothesis strategies."""

from hypothesis import strategies as st

_KEYS = st.sampled_from(["a", "b", "n", "v", "t", "bt", "bn", "time", "metrics"]) | st.text()

json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just(10**400) | _KEYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=4),
    max_leaves=8,
)

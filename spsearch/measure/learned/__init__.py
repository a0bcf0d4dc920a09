"""The `learned` measure: a weighted sum of signals, which reorders the best hits of `related`.

`candidates.py` holds what the signals look at, `signals.py` is their table, and `reranker.py` adds them up.
`index/learning/` fits the weights.
"""

"""all-MiniLM-L6-v2, as a rival in evidence.py. It needs the `evidence` extra."""

from functools import cache

import numpy as np
import orjson
import xxhash

from spsearch.model.batches import batched

MODEL = "Xenova/all-MiniLM-L6-v2"
WEIGHTS = "onnx/model_quantized.onnx"  # 8-bit, which takes under half the time of onnx/model.onnx.
_TOKENS = 256  # Where sentence-transformers cuts a text for this model.
_CHUNK = 200  # Texts in one cached file, so that an interrupted run loses seconds.


def embed(texts, folder):
    """Return a unit vector for each text. `folder` keeps them for the next run."""
    chunks = []
    for chunk in batched(texts, _CHUNK):
        file = folder / f"{xxhash.xxh3_64_hexdigest(orjson.dumps([MODEL, WEIGHTS, _TOKENS, chunk]))}.npy"
        if not file.exists():
            np.save(partial := folder / "partial.npy", [_vector(text) for text in chunk])
            partial.replace(file)
        chunks.append(np.load(file))
    return np.vstack(chunks)


def _vector(text):
    """One text at a time needs no padding, and is as fast on one thread as a batch."""
    tokenizer, session = _model()
    ids = np.array([tokenizer.encode(text).ids])
    inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
    mean = session.run(None, inputs)[0][0].mean(axis=0)
    return mean / np.linalg.norm(mean)


@cache
def _model():
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer, Truncation

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.truncation, tokenizer.padding = Truncation(_TOKENS), None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return tokenizer.compile(), onnxruntime.InferenceSession(hf_hub_download(MODEL, WEIGHTS), options)

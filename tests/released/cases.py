"""The calls behind the saved files."""

from pathlib import Path

from sapg_jax import PaperSettings

HERE = Path(__file__).parent
SAVED = HERE / "saved"

CHECKPOINTS = {
    "fast": {},
    "paper": {
        "boundary": "periodic",
        "support": 7,
        "method": "paper",
        "paper": PaperSettings(warm_up=100, iterations=500, tolerance=0),
    },
}
"""The options of each interrupted call. The fast one has none, so that a changed default cannot go unseen."""

APPLY = ["restore", str(SAVED / "fast_input.npy"), "--apply", str(SAVED / "grey.json"), "--quiet", "-o"]

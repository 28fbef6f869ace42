"""Write interface.json and saved/ with release 0.1.0. What a later commit writes would pin nothing.

git worktree add release db6eeb9
PYTHONPATH=release python tests/released/record.py
"""

import json
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import skimage.data
from cases import APPLY, CHECKPOINTS, HERE, SAVED
from interface import command_flags, python_names

import sapg_jax
from sapg_jax.cli import main
from sapg_jax.files import save_json, save_result

RELEASE = "db6eeb9"


def write_interface():
    """Write one name to a line."""
    sections = []
    for title, entries in (("python", python_names()), ("command", command_flags())):
        lines = (f"{json.dumps(name)}:{json.dumps(facts, separators=(',', ':'))}" for name, facts in entries.items())
        sections.append(f'"{title}":{{\n' + ",\n".join(lines) + "\n}")
    (HERE / "interface.json").write_text("{" + ",\n".join(sections) + "}\n")


def write_checkpoint(name, image):
    """Interrupt a call after its first save. Give the result that it resumes to."""

    def interrupt(stage, done, total):
        if stage.startswith("estimating") and done:
            steps.append(done)
            raise KeyboardInterrupt

    steps, path, spare = [], SAVED / f"{name}_checkpoint.npz", SAVED / "spare.npz"
    np.save(SAVED / f"{name}_input.npy", image)
    path.unlink(missing_ok=True)
    with suppress(KeyboardInterrupt):
        sapg_jax.deconvolve(image, checkpoint=path, progress=interrupt, **CHECKPOINTS[name])
    spare.write_bytes(path.read_bytes())
    result = sapg_jax.deconvolve(image, checkpoint=spare, **CHECKPOINTS[name])
    spare.replace(SAVED / f"{name}_finished.npz")
    np.savez(SAVED / f"{name}_expected.npz", step=steps[0], kernel=result.kernel, sigma2=result.sigma2)
    return result


def record():
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=Path(sapg_jax.__file__).parent, text=True)
    if not commit.startswith(RELEASE):
        raise SystemExit(f"put a checkout of {RELEASE} on PYTHONPATH")
    write_interface()

    camera = skimage.data.camera()
    image = sapg_jax.simulate(camera[112:160, 208:256], alpha=[0.9, 0.7]).image
    save_json(SAVED / "grey.json", write_checkpoint("fast", image), pixel_size=(0.1, 0.2, "µm"))
    if main([*APPLY, str(SAVED / "applied.npy"), "--force"]):
        raise SystemExit("--apply failed")
    write_checkpoint("paper", sapg_jax.simulate(camera[112:136, 208:232], support=7, boundary="periodic").image)

    # Too few iterations, so that there are warnings.
    brief = {"support": 5, "max_iterations": 6, "std": True}
    colour = sapg_jax.simulate(skimage.data.astronaut()[90:114, 190:214], alpha=[1.2, 1.0], support=5).image
    colour[3, 4] = np.nan
    save_result(SAVED / "colour.npz", sapg_jax.deconvolve(colour, shared_blur=False, **brief))
    save_result(SAVED / "choice.npz", sapg_jax.deconvolve(colour[..., 1], ["gaussian", "laplace"], **brief))


if __name__ == "__main__":
    record()

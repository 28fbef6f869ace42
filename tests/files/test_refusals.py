import os
import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from experiments.simulated import file_forms
from sapg_jax.errors import InputError
from sapg_jax.files import read_image, write_image
from sapg_jax.files.formats import sniff
from tests.files.devices import DEVICES

GREY = np.random.default_rng(0).integers(0, 256, (96, 112), dtype=np.uint8)
FORMS = file_forms.FORMS | DEVICES


def table_only(path):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.ones(5))])
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(path)


BAD = {
    "no such file": lambda path: None,
    "folder": lambda path: path.mkdir(),
    "pipe": os.mkfifo,
    "empty": lambda path: path.touch(),
    "not a PNG, JPEG": lambda path: path.write_text("<html>404</html>"),
    "Git LFS": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"),
    "only tables": table_only,
    "pickled": lambda path: np.save(path, np.array([[{}, {}]], dtype=object)),
    "complex": lambda path: np.save(path, GREY * 1j),
    "1-D": lambda path: np.save(path, GREY[0]),
    "no pixels": lambda path: np.save(path, GREY[:0]),
    "not numbers": lambda path: np.save(path, GREY.astype(str)),
    "stored as CIELAB": lambda path: tifffile.imwrite(path, np.dstack([GREY] * 3), photometric="cielab"),
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, reason):
    BAD[reason](path := tmp_path / "bad.npy")
    with pytest.raises(InputError) as caught:
        read_image(path)
    before, _, cause = str(caught.value).partition(f"{path}: ")
    assert before == "cannot read "
    assert reason in cause and "\n" not in cause


@pytest.mark.parametrize("name", FORMS)
def test_a_truncated_file_is_refused_and_never_filled_in(tmp_path, name, capfd):
    FORMS[name](path := tmp_path / name, GREY)
    whole = path.read_bytes()
    for length in (9, 40, len(whole) // 3, 2 * len(whole) // 3):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cannot read"):
            read_image(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FORMS)
def test_the_limit_counts_every_plane_and_no_colour(tmp_path, name):
    FORMS[name](path := tmp_path / name, GREY)
    pixels = GREY.size * (2 if "stack" in name else 1)
    read_image(path, max_pixels=pixels)
    with pytest.raises(InputError, match="--max-pixels"):
        read_image(path, max_pixels=pixels - 1)


@pytest.mark.parametrize("name", FORMS)
def test_a_corrupted_file_gives_one_line_or_a_whole_image(tmp_path, name, capfd):
    FORMS[name](path := tmp_path / name, GREY[:32, :40])
    whole, generator = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    for trial in range(12):
        # Headers and directories are near the ends, and their damage does the most harm.
        reach = min(len(whole), (100, 1000, len(whole))[trial % 3])
        damaged, places = whole.copy(), generator.integers(0, reach, 3) * generator.choice([1, 1, -1], 3)
        damaged[places] = generator.integers(0, 256, 3)
        path.write_bytes(damaged.tobytes())
        try:
            image = read_image(path, max_pixels=10**6)
        except InputError as error:
            assert str(error).startswith(f"cannot read {path}: ") and "\n" not in str(error)
        else:
            assert image.data.ndim >= 2 and image.data.size
            write_image(tmp_path / "out.tif", image.data, image)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("camera.dng", "rawpy", "rawpy"),
        ("phone.heic", "pillow_heif", "pillow-heif"),
        ("stack.czi", "pylibCZIrw", "pylibCZIrw"),
        ("stack.nd2", "nd2", "nd2"),
        ("stack.lif", "liffile", "liffile"),
    ],
)
def test_an_absent_extra_gets_its_install_command(tmp_path, monkeypatch, name, module, package):
    FORMS[name](tmp_path / name, GREY)
    monkeypatch.delitem(sys.modules, sniff(tmp_path / name).module.__name__)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"{name}: .*: pip install {package}$"):
        read_image(tmp_path / name)

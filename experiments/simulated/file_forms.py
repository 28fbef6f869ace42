"""One observation gives one kernel however it was saved, and public sample files are read right."""

import itertools
import json
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps
from skimage import data as pictures

import sapg_jax
from experiments.command import run_command
from experiments.common import Options, write_table
from experiments.data import kernel_error
from sapg_jax.files import read_image
from sapg_jax.files.mosaic import joined
from sapg_jax.model.blurs.builtin import FWHM_PER_SIGMA

ORIENTATION_TAG, TURNED_LEFT = 274, 6
MULTIPLE_PLANES = ("RGB", "stack")
"""Words in the names of forms that repeat the observation in several planes."""


def _rgb(grey: np.ndarray) -> np.ndarray:
    return np.dstack([grey] * 3)


def _words(grey: np.ndarray) -> np.ndarray:
    return grey.astype(np.uint16) * 257


def _png(path: Path, pixels: np.ndarray) -> None:
    path.write_bytes(imagecodecs.png_encode(pixels))


def _palette_png(path: Path, grey: np.ndarray) -> None:
    picture = Image.fromarray(255 - grey)
    picture.putpalette(np.repeat(np.arange(255, -1, -1, dtype=np.uint8), 3).tobytes())
    picture.save(path, "PNG")


def _turned_jpeg(path: Path, grey: np.ndarray) -> None:
    exif = Image.Exif()
    exif[ORIENTATION_TAG] = TURNED_LEFT
    Image.fromarray(np.rot90(grey)).save(path, "JPEG", quality=100, exif=exif)


def _tiff(convert: Callable[[np.ndarray], np.ndarray], **options: Any) -> Callable[[Path, np.ndarray], Any]:
    return lambda path, grey: tifffile.imwrite(path, convert(grey), **options)


def _fits(path: Path, *hdus: Any) -> None:
    fits.HDUList(list(hdus)).writeto(path)


def _scaled_fits(path: Path, grey: np.ndarray) -> None:
    hdu = fits.PrimaryHDU(grey.astype(np.int16) * 4 - 500)
    hdu.header.update(BSCALE=0.25, BZERO=125.0, BLANK=-32768)
    _fits(path, hdu)


def _npy(path: Path, array: np.ndarray) -> None:
    with path.open("wb") as file:
        np.save(file, array)


FORMS: dict[str, Callable[[Path, np.ndarray], Any]] = {
    "8-bit.png": _png,
    "16-bit.png": lambda path, grey: _png(path, _words(grey)),
    "palette.png": _palette_png,
    "alpha.png": lambda path, grey: _png(path, np.dstack([grey, np.full_like(grey, 200)])),
    "16-bit RGB.png": lambda path, grey: _png(path, _rgb(_words(grey))),
    "Été à PNG named.TIF": _png,
    "quality 100.jpg": lambda path, grey: Image.fromarray(grey).save(path, "JPEG", quality=100),
    "EXIF turned.jpg": _turned_jpeg,
    "big-endian 16-bit.tif": _tiff(_words, byteorder=">"),
    "LZW.tif": _tiff(np.asarray, compression="lzw", predictor=True),
    "tiled zstd.tif": _tiff(_words, tile=(32, 48), compression="zstd"),
    "BigTIFF.tif": _tiff(np.asarray, bigtiff=True),
    "white is zero.tif": _tiff(np.invert, photometric="miniswhite"),
    "12-bit.tif": _tiff(lambda grey: grey.astype(np.uint16) * 16, bitspersample=12),
    "signed.tif": _tiff(lambda grey: grey.astype(np.int16) - 128),
    "float 0 to 1.tif": _tiff(lambda grey: grey / np.float32(255)),
    "planar RGB.tif": _tiff(lambda grey: np.stack([grey] * 3), photometric="rgb", planarconfig="separate"),
    "ImageJ stack.tif": _tiff(lambda grey: np.stack([grey] * 2), imagej=True, metadata={"axes": "ZYX"}),
    "OME stack.tif": _tiff(lambda grey: np.stack([grey] * 2), ome=True, metadata={"axes": "TYX"}),
    "flux of 1e-19.fits": lambda path, grey: _fits(path, fits.PrimaryHDU(grey * np.float32(1e-19))),
    "unsigned by BZERO.fits": lambda path, grey: _fits(path, fits.PrimaryHDU(_words(grey))),
    "BSCALE and BLANK.fits": _scaled_fits,
    "extension.fits": lambda path, grey: _fits(path, fits.PrimaryHDU(), fits.ImageHDU(grey, name="SCI")),
    "gzip.fits.gz": lambda path, grey: _fits(path, fits.PrimaryHDU(grey.astype(np.int32))),
    "Rice tiles.fits.fz": lambda path, grey: _fits(path, fits.PrimaryHDU(), fits.CompImageHDU(_words(grey))),
    "axes of length 1.fits": lambda path, grey: _fits(path, fits.PrimaryHDU(grey[None, None] * 1.0)),
    "offset of 30000.npy": lambda path, grey: _npy(path, grey + 3e4),
    "Fortran big-endian.npy": lambda path, grey: _npy(path, np.asfortranarray(grey, ">f4")),
}
"""How to save an 8-bit grey picture, by the name of the file. Only JPEG loses anything."""


def _run(*arguments: object) -> str:
    """Run the command, and give its error line, or an empty string if it succeeded."""
    status, said = run_command(*arguments)
    return f"exit {status}: {said}" if status else ""


def _restore(path: Path, *words: str) -> dict[str, Any]:
    """Restore a file to out.npy beside it, and give the estimates."""
    record = path.with_name("out.json")
    if error := _run("restore", path, "-o", path.with_name("out.npy"), "--json", record, *words):
        raise RuntimeError(error)
    return json.loads(record.read_bytes())


def compare_forms(folder: Path, quick: bool) -> list[dict[str, Any]]:
    """Restore each form with the command, and give each kernel's distance from the farthest."""
    side = 64 if quick else 256
    # The margins keep the noise from clipping at 0 and 255, which would make the forms differ.
    sharp = 20 + 0.8 * pictures.camera()[100 : 100 + side, 150 : 150 + side]
    # Nearly all of a quick run is compilation, of which this model needs the least.
    boundary, prior = ("periodic", "tv") if quick else ("open", "adaptive")
    simulation = sapg_jax.simulate(sharp, "gaussian", (0.6, 0.9), bsnr=30.0, boundary=boundary)
    grey, kernels = np.rint(simulation.image).astype(np.uint8), {}
    for name, write in FORMS.items():
        if quick and any(word in name for word in MULTIPLE_PLANES):
            continue
        write(folder / name, grey)
        kernels[name] = np.array(_restore(folder / name, "--boundary", boundary, "--prior", prior)["kernel"])
    return [
        {
            "form": name,
            "l1_to_first": round(kernel_error(kernel, kernels["8-bit.png"]), 5),
            "l1_to_farthest": round(max(kernel_error(kernel, other) for other in kernels.values()), 5),
            "l1_to_truth": round(kernel_error(kernel, simulation.kernel), 5),
        }
        for name, kernel in kernels.items()
    ]


def _bayer(colours: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(colours.shape[:2])
    return colours[rows, columns, rows % 2 + columns % 2]


def _heic(path: Path, pixels: np.ndarray) -> None:
    import pillow_heif

    pillow_heif.from_pillow(Image.fromarray(pixels)).save(path, quality=60)


def _pillow(name: str, quality: int) -> Callable[[Path, np.ndarray], Any]:
    return lambda path, pixels: Image.fromarray(pixels).save(path, name, quality=quality)


CAMERAS: dict[str, Callable[[Path, np.ndarray], Any]] = {
    "PNG": _png,
    "Bayer mosaic": lambda path, pixels: fits.writeto(path, _bayer(pixels), fits.Header({"BAYERPAT": "RGGB"})),
    "WebP 90": _pillow("WEBP", 90),
    "AVIF 75": _pillow("AVIF", 75),
    "HEIC 60": _heic,
}
"""How a camera may save a colour picture. A number is the encoder's quality."""


def compare_cameras(folder: Path) -> list[dict[str, Any]]:
    """Measure the blur that is found, and the gain, in each of a camera's forms. HEIC needs the extra ``photo``."""
    rows = []
    for name, width in itertools.product(("astronaut", "chelsea", "coffee"), (3.0, 6.0)):
        sharp = 20 + 0.8 * getattr(pictures, name)()[30:286, 100:356]
        simulation = sapg_jax.simulate(sharp, "gaussian", (FWHM_PER_SIGMA / width,) * 2, 30.0)
        for form, write in CAMERAS.items():
            path, mosaic = folder / f"{name} {width} {form}", "mosaic" in form
            write(path, np.rint(simulation.image).astype(np.uint8))
            record, truth = _restore(path, "--restorer", "map"), _bayer(sharp) if mosaic else sharp
            observed = joined(read_image(path)).data
            before, after = (np.mean((one - truth) ** 2) for one in (observed, np.load(folder / "out.npy")))
            row = {"picture": name, "fwhm": width, "form": form, "warnings": " ".join(record["warning_codes"])}
            # A mosaic's blur is counted in cells of two pixels.
            row["found_over_true"] = float(np.mean(record["fwhm"])) * (2 if mosaic else 1) / width
            rows.append(row | {"gain_db": float(10 * np.log10(before / after))})
    return rows


def _pillow_bytes(path: Path, layout: str) -> np.ndarray:
    with Image.open(path) as picture:
        picture.tile = [picture.tile[0]._replace(args=layout)]
        return np.array(picture).astype(int)


def second_opinion(path: Path) -> np.ndarray:
    """Decode a sample without its alpha, by other code than ours: Pillow's for PNG, libtiff for TIFF."""
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            if page.bitspersample == 12:
                rows = b"".join(imagecodecs.lzw_decode(strip) for strip in _strips(path, page))
                bits = np.unpackbits(np.frombuffer(rows, np.uint8)).reshape(-1, 12)
                return (bits @ 2 ** np.arange(11, -1, -1)).reshape(page.shape)
            if page.colormap is not None:
                with Image.open(path) as picture:
                    return np.reshape(picture.tag_v2[320], (3, -1)).T[np.array(picture)]  # type: ignore
            decoded = imagecodecs.tiff_decode(path.read_bytes())
            return np.moveaxis(decoded, 0, -1) if page.axes == "SYX" else decoded
    with Image.open(path) as picture:
        layout = str(picture.tile[0].args)
        # Pillow keeps one byte of 16-bit colour, so each byte takes a reading of its own.
        if layout == "LA;16B":
            return _pillow_bytes(path, "RGBA")[..., :2] @ np.array([256, 1])
        if layout in ("RGB;16B", "RGBA;16B"):
            return (256 * _pillow_bytes(path, layout) + _pillow_bytes(path, f"{layout[:-1]}L"))[..., :3]
        upright = ImageOps.exif_transpose(picture)
        if picture.mode in ("P", "RGBA"):
            return np.array(upright.convert("RGBA"))[..., :3]
        return np.array(upright.convert("L") if picture.mode in ("1", "LA") else upright)


def _strips(path: Path, page: tifffile.TiffPage) -> list[bytes]:
    content = path.read_bytes()
    return [content[at : at + size] for at, size in zip(page.dataoffsets, page.databytecounts, strict=True)]


def sample_files(data: Path) -> list[Path]:
    """List a data folder's public samples: parts of PngSuite in png/, and of tlnagy/exampletiffs in tiff/."""
    return sorted(itertools.chain(data.glob("png/*.png"), data.glob("tiff/*.tif")))


def check_samples(data_folder: Path, folder: Path, quick: bool) -> list[dict[str, Any]]:
    """Compare each sample's values with a second decoder's and, unless `quick`, restore it."""
    rows = []
    for path in sample_files(data_folder):
        data = read_image(path).data
        row = {"file": path.name, "shape": "x".join(map(str, data.shape)), "dtype": str(data.dtype)}
        row["values"] = "equal" if np.array_equal(data, second_opinion(path)) else "DIFFERENT"
        if not quick:
            row["restore"] = _run("restore", path, "-o", folder / path.name) or "restored"
        rows.append(row)
    return rows


def run(options: Options) -> None:
    """Write file_forms.csv, camera_forms.csv and, if the samples are there, file_samples.csv."""
    with tempfile.TemporaryDirectory() as folder:
        write_table(options.out / "file_forms.csv", compare_forms(Path(folder), options.quick))
        if not options.quick:
            write_table(options.out / "camera_forms.csv", compare_cameras(Path(folder)))
        if options.data and (rows := check_samples(options.data, Path(folder), options.quick)):
            write_table(options.out / "file_samples.csv", rows)
        else:
            print("Skipped the public samples: they need --data DIR, with png/ or tiff/ inside it.")

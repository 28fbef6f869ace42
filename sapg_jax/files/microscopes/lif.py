"""Leica's LIF, through liffile."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile

from sapg_jax.files.image_file import ImageFile, choose_series
from sapg_jax.files.microscopes.acquisition import MICRONS_PER_METRE, Acquisition, Channel, acquired, check_sizes
from sapg_jax.files.ome import positive

SETTINGS = "Data/Image/Attachment/"


def _detected(setting: Element) -> list[Channel]:
    """Describe each active detector by the middle of its band, and by the nearest laser line below that."""
    bands = {band.get("Channel"): band.attrib for band in setting.iter("MultiBand")}
    lasers = [one for one in setting.iter("LaserLineSetting") if positive(one.get("IntensityDev"))]
    lines = [positive(one.get("LaserLine")) or 0 for one in lasers]
    channels = []
    for detector in setting.iterfind(".//Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        low, high = positive(band.get("LeftWorld")), positive(band.get("RightWorld"))
        excitation = max((line for line in lines if low and line <= low), default=None)
        channels.append(Channel(band.get("DyeName"), excitation, low and high and (low + high) / 2, confocal=True))
    return channels


def _channels(element: Element, count: int) -> list[Channel]:
    """Describe the channels, unless the settings cannot be matched to them one for one."""
    confocal = element.findall(f"{SETTINGS}/LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    confocal = confocal or element.findall(f"{SETTINGS}ATLConfocalSettingDefinition")
    channels = [channel for setting in confocal for channel in _detected(setting)] or [
        Channel(one.get("UserDefName"), emission=one.get("EmissionWavelength"))
        for one in element.iterfind(f"{SETTINGS}ATLCameraSettingDefinition//WideFieldChannelInfo")
    ]
    return channels if len(channels) == count else []


def _acquisition(image: Any, names: dict[str, str]) -> Acquisition:
    element = image.xml_element
    lens = next((one.attrib for one in element.iterfind(f"{SETTINGS}*[@NumericalAperture]")), {})
    # The coordinates are in metres, from the first pixel's centre to the last one's.
    places = {names[axis]: image.coords[axis] for axis in "XYZ" if axis in names and axis in image.coords}
    depths = element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    return Acquisition(
        steps={axis: MICRONS_PER_METRE * abs(one[1] - one[0]) for axis, one in places.items()},
        channels=_channels(element, image.sizes.get("C", 1)),
        aperture=lens.get("NumericalAperture"),
        refractive_index=lens.get("RefractionIndex"),
        bits=max(int(one.attrib["Resolution"]) for one in depths),
    )


def read(path: Path, max_pixels: int, part: int | str | None) -> ImageFile:
    """Read one image of a project. Lifetime data is passed over."""
    with liffile.LifFile(path) as file:
        images = [image for image in file.images if not image.is_flim]
        index, notes = choose_series([image.shape for image in images], part)
        image = images[index]
        # The rows of a scan in x and z are its depths.
        names = {axis: "Y" if axis == "Z" and "Y" not in image.sizes else axis for axis in image.sizes}
        check_sizes({names[axis]: side for axis, side in image.sizes.items()}, max_pixels)
        return acquired("lif", image.asarray(), list(names.values()), _acquisition(image, names), notes)

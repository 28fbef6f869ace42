"""Write small files as cameras and microscopes do.

HEIC, WebP, AVIF and CZI are written by their own libraries. No library here writes DNG, ND2, LIF or Micro-Manager's
stacks, so those are put together from their layouts.
"""

import json
import struct
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pillow_heif
import tifffile
from PIL import Image
from pylibCZIrw import czi

XYZ_TO_SRGB = [3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.2040, 1.0570]
BLACK, WHITE = 256, 4095


def mosaic(colours, pattern):
    """Sample red, green and blue as a sensor does. The pattern is a square, row by row."""
    side = round(len(pattern) ** 0.5)
    rows, columns = np.indices(colours.shape[:2])
    channels = np.array(["RGB".index(letter) for letter in pattern])[rows % side * side + columns % side]
    return colours[rows, columns, channels]


def cfa_tags(pattern):
    side = round(len(pattern) ** 0.5)
    return [(33421, "H", 2, (side, side)), (33422, "B", len(pattern), bytes(map("RGB".index, pattern)))]


def dng(path, samples, pattern="RGGB", orientation=1, neutral=(1, 1, 1), tags=()):
    """Write a preview and then the sensor's data, for a camera whose primaries are those of sRGB."""

    def rationals(values):
        return [part for value in values for part in (round(value * 10_000), 10_000)]

    camera = [
        (271, "s", 0, "Pinhole"),
        (272, "s", 0, "One"),
        (274, "H", 1, orientation),
        (33434, "2I", 1, (1, 8)),
        (50706, "B", 4, bytes([1, 4, 0, 0])),
        (50708, "s", 0, "Pinhole One"),
        (50721, "2i", 9, rationals(XYZ_TO_SRGB)),
        (50728, "2I", 3, rationals(neutral)),
        (50778, "H", 1, 21),
    ]
    sensor = [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE), *(cfa_tags(pattern) if pattern else ()), *tags]
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((8, 8, 3), np.uint8), subfiletype=1, subifds=1, extratags=camera, metadata=None)
        kind = {"photometric": "cfa"} if pattern else {"photometric": "linear_raw", "planarconfig": "contig"}
        file.write(samples.astype(np.uint16), subfiletype=0, extratags=sensor, metadata=None, **kind)


def heic(path, pixels, bits=8, **options):
    mode = ("RGB", "RGBA")[pixels.shape[-1] - 3] + ("" if bits == 8 else f";{bits}")
    picture = pillow_heif.from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    picture.save(path, quality=-1, chroma=444, matrix_coefficients=0, **options)


def webp(path, pixels, **options):
    Image.fromarray(pixels).save(path, "WEBP", **{"lossless": True, "exact": True, **options})


def avif(path, pixels, bits=8):
    path.write_bytes(imagecodecs.avif_encode(pixels, level=100, bitspersample=bits, speed=10, numthreads=1))


def zeiss(path, tiles, **options):
    """Write tiles, each given as its pixels and the keywords that place it, with the optics in the XML."""
    with czi.create_czi(str(path), exist_ok=True, **options) as file:
        for pixels, place in tiles:
            file.write(np.ascontiguousarray(pixels), **place)
        file.write_metadata(scale_x=1e-7, scale_y=2e-7, scale_z=3e-7, channel_names={0: "DAPI", 1: "<GFP> & co"})
    # The library cannot write optics. A new metadata segment goes at the end, and the header points to it.
    with czi.open_czi(str(path)) as file:
        root = ElementTree.fromstring(file.raw_metadata)
    for channel, (excitation, emission) in zip(root.iter("Channel"), [(405, 461), (488, 520)], strict=False):
        ElementTree.SubElement(channel, "ExcitationWavelength").text = str(excitation)
        ElementTree.SubElement(channel, "EmissionWavelength").text = str(emission)
    lens = "<LensNA>1.4</LensNA><ImmersionRefractiveIndex>1.518</ImmersionRefractiveIndex>"
    instrument = f"<Instrument><Objectives><Objective>{lens}</Objective></Objectives></Instrument>"
    root.find("Metadata/Information").append(ElementTree.fromstring(instrument))
    xml, content = ElementTree.tostring(root), bytearray(path.read_bytes())
    body = struct.pack("<II248x", len(xml), 0) + xml
    struct.pack_into("<q", content, 92, len(content))
    path.write_bytes(content + struct.pack("<16sqq", b"ZISRAWMETADATA", len(body), len(body)) + body)


def zeiss_stack(path, stack):
    """Write an array of depths, channels, rows and columns."""
    zeiss(path, [(stack[z, c], {"plane": {"Z": z, "C": c}}) for z, c in np.ndindex(stack.shape[:2])])


def _variant(name, value):
    """Encode one of Nikon's named values: a type, a name in UTF-16, and the value."""
    label = f"{name}\0".encode("utf-16-le")
    kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
    start = bytes([kind, len(label) // 2]) + label
    if isinstance(value, dict):
        items = b"".join(_variant(*item) for item in value.items())
        return start + struct.pack("<IQ", len(value), len(start) + 12 + len(items)) + items + bytes(8 * len(value))
    if isinstance(value, str):
        return start + f"{value}\0".encode("utf-16-le")
    return start + struct.pack({1: "<?", 3: "<I", 6: "<d"}[kind], value)


def nikon(path, stack, frames=None):
    """Write an array of positions, depths, channels, rows and columns, or only its first `frames`."""
    positions, depths, channels, rows, columns = stack.shape

    def plane(name, excitation, emission):
        peaks = {"m_ExcitationSpectrum": excitation, "m_EmissionSpectrum": emission}
        probe = {key: {"pPoint": {"Point0": {"dWavelength": peak, "dTValue": 1.0}}} for key, peak in peaks.items()}
        return {"sDescription": name, "uiCompCount": 1, "pFluorescentProbe": probe}

    planes = {"a0": plane("DAPI", 405.0, 461.0), "a1": plane("<GFP> & co", 488.0, 520.0)}
    picture = {"bCalibrated": True, "dCalibration": 0.1, "dObjectiveNA": 1.4, "dRefractIndex1": 1.518}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": dict(list(planes.items())[:channels])}
    attributes = {"uiWidth": columns, "uiHeight": rows, "uiWidthBytes": 2 * columns * channels, "uiComp": channels}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 12, "uiSequenceCount": positions * depths}
    loops = {"eType": 4, "uLoopPars": {"uiCount": depths, "dZStep": 0.3}}
    if positions > 1:
        points = {f"i{index:010}": {"dPosX": 1.0 * index} for index in range(positions)}
        loops = {"eType": 2, "uLoopPars": {"bUseZ": False, "Points": points}, "ppNextLevelEx": {"i0000000000": loops}}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", loops),
    }
    for index, frame in enumerate(stack.reshape(-1, channels, rows, columns)[:frames]):
        chunks[b"ImageDataSeq|%d!" % index] = bytes(8) + np.moveaxis(frame, 0, -1).astype("<u2").tobytes()

    def chunk(name, body, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.ljust(room, b"\0") + body

    content, listing = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        listing += name + struct.pack("<QQ", len(content), len(body))
        content += chunk(name, body, 4072 if name.startswith(b"ImageData") else 32)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing, 32))


def micro_manager(path, planes, xml):
    """Write 8-bit planes as Micro-Manager does: a summary, an index, and each plane right after its directory."""
    summary = {"MicroManagerVersion": "2.0.0", "Frames": 1, "Slices": len(planes), "Channels": 1, "Positions": 1}
    summary = json.dumps(summary).encode().ljust(200)
    start, pages, index = 248 + 20 * len(planes), b"", b""
    for depth, plane in enumerate(planes):
        at, texts = start + len(pages), [(51123, '{"Exposure-ms": 10}')]
        texts += [(270, xml), (270, f"ImageJ=1.51s\nslices={len(planes)}\nunit=um")] * (depth == 0)
        pixels = at + 6 + 12 * (12 + len(texts))
        rows, columns = plane.shape
        numbers = {256: columns, 257: rows, 258: 8, 259: 1, 262: 1, 273: pixels, 277: 1, 278: rows, 279: plane.size}
        entries = [(code, 4, 1, value) for code, value in (numbers | {296: 3}).items()]
        entries += [(code, 5, 1, pixels + plane.size) for code in (282, 283)]
        body = plane.tobytes() + struct.pack("<II", 62500, 1)
        for code, text in texts:
            entries.append((code, 2, len(text) + 1, pixels + len(body)))
            body += text.encode() + b"\0"
        pages += struct.pack("<H", len(entries))
        pages += b"".join(struct.pack("<HHII", *entry) for entry in sorted(entries, key=lambda entry: entry[0]))
        pages += struct.pack("<I", (pixels + len(body)) * (depth < len(planes) - 1)) + body
        index += struct.pack("<5I", 0, depth, 0, 0, at)
    header = b"II*\0" + struct.pack("<9I", start, 54773648, 240, 0, 0, 0, 0, 2355492, len(summary))
    path.write_bytes(header + summary + struct.pack("<II", 3453623, len(planes)) + index + pages)


LEICA_SETTINGS = """<Attachment Name="HardwareSetting">
<ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518">
<Spectro><MultiBand Channel="1" LeftWorld="432" RightWorld="490" DyeName="DAPI"/>
<MultiBand Channel="2" LeftWorld="492" RightWorld="498"/>
<MultiBand Channel="3" LeftWorld="500" RightWorld="540" DyeName="&lt;GFP&gt; &amp; co"/></Spectro>
<AotfList><Aotf><LaserLineSetting LaserLine="405" IntensityDev="2"/><LaserLineSetting LaserLine="488" IntensityDev="5"/>
<LaserLineSetting LaserLine="496" IntensityDev="0"/></Aotf></AotfList>
<DetectorList><Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="0"/>
<Detector Channel="3" IsActive="1"/></DetectorList></ATLConfocalSettingDefinition></Attachment>"""


def leica(path, *stacks):
    """Write arrays of depths, channels, rows and columns. Leica stores the channels outside the depths."""
    elements, blocks = "", b""
    for index, stack in enumerate(stacks):
        stored = np.ascontiguousarray(stack.swapaxes(0, 1), "<u2")
        channels = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" NameOfMeasuredQuantity="" Min="0" '
            f'Max="4095" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="{c * stored[0].nbytes}" BitInc="0"/>'
            for c in range(len(stored))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{axis}" NumberOfElements="{stored.shape[-axis]}" Origin="0" Unit="m" '
            f'Length="{axis * 1e-7 * (stored.shape[-axis] - 1)}" BytesInc="{stored.strides[-axis]}" BitInc="0"/>'
            for axis in (1, 2, 3)
            if stored.shape[-axis] > 1
        )
        name = f"MemBlock_{index}"
        elements += (
            f'<Element Name="Series{index}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{LEICA_SETTINGS}</Image></Data>"
            f'<Memory Size="{stored.nbytes}" MemoryBlockID="{name}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 0x2A, stored.nbytes, 0x2A, len(name))
        blocks += name.encode("utf-16-le") + stored.tobytes()
    project = f'<Element Name="Project"><Data/><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    path.write_bytes(struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks)


def _rgb(grey):
    return np.dstack([grey] * 3)


DEVICES = {
    "camera.dng": lambda path, grey: dng(path, grey),
    "phone.heic": lambda path, grey: heic(path, _rgb(grey)),
    "lossless.webp": lambda path, grey: webp(path, _rgb(grey)),
    "lossy.webp": lambda path, grey: webp(path, _rgb(grey), lossless=False),
    "extended.webp": lambda path, grey: webp(path, _rgb(grey), exif=Image.Exif().tobytes()),
    "phone.avif": lambda path, grey: avif(path, _rgb(grey)),
    "stack.czi": lambda path, grey: zeiss_stack(path, np.stack([[grey]] * 2)),
    "stack.nd2": lambda path, grey: nikon(path, np.stack([[grey]] * 2)[None]),
    "stack.lif": lambda path, grey: leica(path, np.stack([[grey]] * 2)),
}
"""How each device saves an 8-bit grey picture, by the name of the file. A stack holds it twice."""

"""The one widget: it starts the work in a thread, and shows what comes back."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui import widgets
from napari.layers import Image, Shapes
from napari.qt.threading import FunctionWorker
from napari.utils import notifications
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Qt, Signal  # pyright: ignore[reportPrivateImportUsage]

from sapg_jax.errors import DivergenceError, InputError
from sapg_jax.kinds import KINDS
from sapg_jax.napari.layers import Blend, Outcome, Progress, fusing, layers_of, sharpening
from sapg_jax.optics import KEYS
from sapg_jax.result.summary import finding

OPTICS = {
    "na": ("Aperture (NA)", 0.05),
    "wavelength": ("Emission, nm", 10.0),
    "index": ("Immersion index", 0.01),
    "pinhole": ("Pinhole, Airy", 0.1),
}
"""Each one's label and step. Zero means that it is not known."""


class Cancelled(Exception):
    """Raised within the work, at its next report of progress."""


class Relay(QObject):
    """Carries the progress from the work's thread to the viewer's."""

    progressed = Signal(str, int, int)


class SharpenWidget(widgets.Container):
    def __init__(self, viewer: Viewer) -> None:
        self._viewer: Any = viewer
        self._stop, self._relay = threading.Event(), Relay()
        self._shown: tuple[Any, Blend] | None = None
        self.image = widgets.ComboBox(label="Image", choices=partial(self._layers, Image))
        self.region = widgets.ComboBox(label="Measure in", choices=partial(self._layers, Shapes), nullable=True)
        self.draw = widgets.PushButton(text="Draw a rectangle")
        self.kind = widgets.ComboBox(label="Kind", choices=KINDS)
        self.optics = {
            key: widgets.FloatSpinBox(label=label, min=0, max=KEYS[key][2], step=step)
            for key, (label, step) in OPTICS.items()
        }
        self.sharpen = widgets.PushButton(text="Sharpen")
        self.fuse = widgets.PushButton(text="Fuse the selected layers")
        self.strength = widgets.FloatSlider(label="Strength", value=1.0, min=0.0, max=1.0, enabled=False)
        self.progress = widgets.ProgressBar(label="Progress", value=0)
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.verdict = widgets.Label()
        inputs = [self.image, self.region, self.draw, self.kind, *self.optics.values(), self.sharpen, self.fuse]
        super().__init__(widgets=[*inputs, self.strength, self.progress, self.cancel, self.verdict])

        for box in self.optics.values():
            box.native.setSpecialValueText("not known")
        self.verdict.native.setTextFormat(Qt.TextFormat.PlainText)
        self.verdict.native.setWordWrap(True)
        self.draw.clicked.connect(self._draw)
        self.sharpen.clicked.connect(self._sharpen)
        self.fuse.clicked.connect(self._fuse)
        self.cancel.clicked.connect(lambda: self._stop.set())
        self.strength.changed.connect(self._blend)
        self._relay.progressed.connect(self._advance)
        self.native.destroyed.connect(lambda *_, stop=self._stop: stop.set())

    def _layers(self, kind: type, _: Any = None) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, kind)]

    def _draw(self) -> None:
        shapes = self._viewer.add_shapes(name="measure here", face_color="transparent", edge_color="yellow")
        shapes.mode = "add_rectangle"
        self.reset_choices()
        self.region.value = shapes

    def _sharpen(self) -> None:
        optics = {key: box.value for key, box in self.optics.items() if box.value}
        layer = self.image.value
        self._start([layer], lambda: sharpening(layer, self.region.value, self.kind.value, optics))

    def _fuse(self) -> None:
        chosen = [layer for _, layer in self._layers(Image) if layer in self._viewer.layers.selection]
        self._start(chosen, lambda: fusing(chosen, self.kind.value))

    def _start(self, sources: list[Any], plan: Callable[[], Callable[[Progress], Outcome]]) -> None:
        try:
            work = plan()
        except InputError as error:
            self._fail(error)
            return
        self._stop.clear()
        self._set_busy(True)
        self._advance("starting", 0, 0)
        worker: Any = FunctionWorker(work, self._report)
        worker.returned.connect(partial(self._show, sources[0]))
        worker.errored.connect(self._fail)
        worker.finished.connect(partial(self._set_busy, False))
        worker.start()

    def _report(self, stage: str, done: int, total: int) -> None:
        if self._stop.is_set():
            raise Cancelled
        self._relay.progressed.emit(stage, done, total)

    def _advance(self, stage: str, done: int, total: int) -> None:
        self.progress.native.setRange(0, total)
        self.progress.native.setValue(done)
        self.verdict.value = f"{stage}…"

    def _set_busy(self, busy: bool) -> None:
        self.sharpen.enabled = self.fuse.enabled = not busy
        self.cancel.enabled = busy
        self.progress.native.setRange(0, 1)
        self.progress.native.reset()

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            self.verdict.value = "Cancelled."
            return
        expected = isinstance(error, InputError | DivergenceError)
        self.verdict.value = message = str(error) if expected else f"{type(error).__name__}: {error}"
        notifications.show_error(f"sapg-jax: {message}")

    def _show(self, source: Any, outcome: Outcome) -> None:
        if self._stop.is_set():
            self._fail(Cancelled())
            return
        result, blend, self._shown = outcome.result, Blend(outcome, source), None
        self.strength.value, self.strength.enabled = 1.0, True
        added = [self._viewer.add_image(data, **look) for data, look in layers_of(outcome, source, blend.at(1.0))]
        self._shown = added[-1], blend
        self.verdict.value = "\n\n".join([finding(result), *result.warnings, *result.notes])

    def _blend(self, strength: float) -> None:
        if self._shown is not None:
            layer, blend = self._shown
            layer.data = blend.at(strength)

"""The model file: a zip of `model.json` and `.npy` arrays. Nothing in it is code or a pickle."""

import dataclasses
import hashlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..decoders import DECODERS
from ..dynamics import Law
from ..elements import Elements, Family
from ..errors import InputError
from ..geometry import Coordinate, Geometry
from ..model import Input, Model
from ..solver.state import Atlas
from ..variables import Layer

FORMAT = "gappy-model"
VERSION = 2

_HEADER = "model.json"
_MOST_DEFLATED = 2**20  # bytes of an array; deflating gains a tenth of a basis, at 30 MB a second


def save(model: Model, path: Path) -> None:
    """The same model always gives the same bytes."""
    header, arrays = _take_apart(model)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            if array.nbytes <= _MOST_DEFLATED:
                entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | Path) -> Model:
    """Read a model that `gappy train` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise ValueError(header["format"])
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has model format {header['version']}, and this gappyd reads up to "
                    f"{VERSION}; upgrade gappyd"
                )
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
                if name != _HEADER
            }
        return _put_together(header, arrays)
    except OSError as error:
        raise InputError(
            f"cannot read the model {path}: {error.strerror}; `gappy train` makes one"
        ) from None
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a gappyd model, or is damaged ({error}); `gappy train` makes one"
        ) from None


def digest(model: Model) -> str:
    """Equal for models that give a latent the same meaning, wherever their files lie."""
    sha = hashlib.sha256(model.decoder.kind.encode())
    for field in dataclasses.fields(model.decoder):
        sha.update(np.ascontiguousarray(getattr(model.decoder, field.name)).data)
    for layer in model.layers:
        sha.update(repr((layer.name, layer.offset, layer.scale)).encode())
    return sha.hexdigest()


def _take_apart(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    geometry, atlas = model.geometry, model.atlas._asdict()
    coordinates = geometry.coordinates.items()
    header = {
        "format": FORMAT,
        "version": VERSION,
        "decoder": model.decoder.kind,
        "step": atlas.pop("step"),
        "linear": atlas.pop("linear"),
        **{name: getattr(model, name) for name in ("variable", "attrs", "low", "high", "labels")},
        "inputs": [own._asdict() for own in model.inputs],
        "dims": geometry.dims,
        "axes": geometry.axes,
        "coordinates": [
            {"name": name, "dims": c.dims, "attrs": c.attrs} for name, c in coordinates
        ],
    }
    if model.layers:
        header["layers"] = [own._asdict() for own in model.layers]
    arrays = {"valid": geometry.valid, "error": model.error, "residual_basis": model.residual_basis}
    if geometry.cells is not None:
        arrays["cells"] = geometry.cells
    if geometry.mesh:
        arrays["mesh"] = np.frombuffer(geometry.mesh, np.uint8)
    if geometry.elements:
        families = geometry.elements.families
        header["sloped"], arrays["elements/points"] = (
            [own.sloped for own in families],
            geometry.elements.points,
        )
        for name in ("corners", "shapes", "owners"):
            parts = (getattr(own, name) for own in families)
            arrays |= {f"elements/{n}/{name}": a for n, a in enumerate(parts) if a is not None}
    arrays |= {f"coordinates/{index}": c.values for index, (_, c) in enumerate(coordinates)}
    arrays |= {f"atlas/{name}": array for name, array in atlas.items()}
    if model.law:
        arrays |= {f"law/{name}": array for name, array in model.law._asdict().items()}
    for field in dataclasses.fields(model.decoder):
        arrays[f"decoder/{field.name}"] = getattr(model.decoder, field.name)
    return header, arrays


def _put_together(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def group(prefix: str) -> dict[str, Array]:
        return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}

    coordinates = {
        entry["name"]: Coordinate(tuple(entry["dims"]), arrays[f"coordinates/{n}"], entry["attrs"])
        for n, entry in enumerate(header["coordinates"])
    }
    dims, axes = tuple(header["dims"]), tuple(header["axes"])
    atlas = {name: np.ascontiguousarray(array, float) for name, array in group("atlas/").items()}
    law = Law(**group("law/")).packed() if group("law/") else None
    if header["version"] == 1:
        law = _take_law(atlas, float(header["step"]), bool(header["linear"]))
    mesh = arrays["mesh"].tobytes() if "mesh" in arrays else None
    families = tuple(
        Family(**group(f"elements/{number}/"), sloped=sloped)
        for number, sloped in enumerate(header.get("sloped", ()))
    )
    elements = Elements(arrays["elements/points"], families) if families else None
    model = Model(
        variable=header["variable"],
        attrs=header["attrs"],
        geometry=Geometry(
            dims, arrays["valid"], coordinates, axes, arrays.get("cells"), mesh, elements
        ),
        decoder=DECODERS[header["decoder"]](**group("decoder/")),
        atlas=Atlas(**atlas, step=float(header["step"]), linear=bool(header["linear"])),
        error=arrays["error"],
        low=float(header["low"]),
        high=float(header["high"]),
        residual_basis=arrays["residual_basis"],
        labels=tuple(header["labels"]),
        inputs=tuple(Input(**entry) for entry in header.get("inputs", ())),
        law=law,
        layers=tuple(Layer(**entry) for entry in header.get("layers", ())),
    )
    _check_shapes(model)
    return model


def _take_law(atlas: dict[str, Array], step: float, linear: bool) -> Law | None:
    """Format 1 kept the motion in its atlas, per second: POD's decay, or the others' flow."""
    velocity, gradient, wander, relaxation = (
        step * atlas.pop(name) for name in ("velocity", "gradient", "wander", "relaxation")
    )
    if not step:
        return None
    if linear:
        return Law.decay(np.exp(-relaxation), atlas["spread"])
    return Law.flow(atlas["anchors"], velocity, gradient.mT, np.diag(wander))


def _check_shapes(model: Model) -> None:
    """Compiled code does not check its indices, so arrays that disagree must stop here."""
    atlas, size, points = model.atlas, model.decoder.size, model.geometry.points
    anchors = len(atlas.gram)
    vectors = (atlas.spread, atlas.low, atlas.high)
    if not (
        model.decoder.is_consistent()
        and model.decoder.mean.shape == model.error.shape == (points,)
        and atlas.anchors.shape == (size, anchors)
        and atlas.gram.shape == (anchors, size, size)
        and all(vector.shape == (size,) for vector in vectors)
        and anchors > 0
        and len(model.layers) in (0, len(model.geometry.valid))
        and (not model.law or (atlas.step > 0 and model.law.is_consistent(size, len(model.inputs))))
    ):
        raise ValueError("its arrays do not fit together")

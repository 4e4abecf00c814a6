"""Small files of solvers that no library writes, holding `fields.heat`."""

import h5py
import numpy as np

from .fields import PLANE, QUADS, TIMES, heat


def openfoam(case, pieces=0):
    """A row of six cubes, or that row in so many pieces, in two layers."""
    _foam_file(case / "system/controlDict", "dictionary", "deltaT 0.5; writeInterval 1;")
    for piece in range(pieces or 1):
        folder, length = case / f"processor{piece}" if pieces else case, 6 // (pieces or 1)
        origins = [(piece * length + x, y, 0) for y in range(2) for x in range(length)]
        _foam_mesh(folder / "constant/polyMesh", np.array(origins))
        for time in TIMES:
            values = " ".join(map(str, heat(np.add(origins, (0.5, 0.5, 0)), time)))
            field = "dimensions [0 0 0 1 0 0 0]; internalField nonuniform List<scalar> "
            field += f"{len(origins)}({values});"
            walls = "boundaryField { walls { type zeroGradient; } }"
            _foam_file(folder / f"{time:g}/T", "volScalarField", f"{field} {walls}")
    return case


def _foam_mesh(folder, origins):
    sides = ["000 001 011 010", "100 110 111 101", "000 100 101 001"]
    sides += ["010 011 111 110", "000 010 110 100", "001 101 111 011"]
    points, faces = {}, {}
    for cell, origin in enumerate(origins):
        for side in sides:
            corners = [tuple((origin + list(map(int, own))).tolist()) for own in side.split()]
            numbers = [points.setdefault(own, len(points)) for own in corners]
            faces.setdefault(frozenset(numbers), [numbers]).append(cell)
    inner = [own for own in faces.values() if len(own) == 3]
    ordered = inner + [own for own in faces.values() if len(own) == 2]
    walls = f"walls {{ type wall; nFaces {len(faces) - len(inner)}; startFace {len(inner)}; }}"
    for name, kind, items in [
        ("points", "vectorField", ["({} {} {})".format(*own) for own in points]),
        ("faces", "faceList", ["4({} {} {} {})".format(*own[0]) for own in ordered]),
        ("owner", "labelList", [own[1] for own in ordered]),
        ("neighbour", "labelList", [own[2] for own in inner]),
        ("boundary", "polyBoundaryMesh", [walls]),
    ]:
        _foam_file(folder / name, kind, f"{len(items)}\n({' '.join(map(str, items))})")


def _foam_file(path, kind, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"version 2.0; format ascii; class {kind}; object {path.name};"
    path.write_text(f"FoamFile\n{{ {header} }}\n{body}\n")


def cgns(path):
    def node(parent, name, label, value=None):
        group = parent.create_group(name, track_order=True)
        value = None if value is None else np.asarray(value)
        kind = (
            "MT" if value is None else {"f": "R", "i": "I"}[value.dtype.kind] + str(value.itemsize)
        )
        _describe(group, name, label, kind.replace("I1", "C1"))
        if value is not None:
            group[" data"] = value
        return group

    def letters(*words):
        return np.array([list(word.ljust(32).encode()) for word in words], "i1")

    with h5py.File(path, "w", track_order=True) as root:
        _describe(root, "HDF5 MotherNode", "Root Node of HDF5 File", "MT")
        root[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", "i1")
        node(root, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.float32([3.4]))
        base = node(root, "Base", "CGNSBase_t", np.int32([2, 2]))
        steps = node(base, "Steps", "BaseIterativeData_t", np.int32([len(TIMES)]))
        node(steps, "TimeValues", "DataArray_t", TIMES)
        zone = node(base, "plate", "Zone_t", np.int32([[4, 3], [3, 2], [0, 0]]))
        node(zone, "ZoneType", "ZoneType_t", np.frombuffer(b"Structured", "i1"))
        grid = node(zone, "GridCoordinates", "GridCoordinates_t")
        for axis, values in zip("XY", PLANE.T, strict=True):
            node(grid, f"Coordinate{axis}", "DataArray_t", values.reshape(3, 4))
        names = [f"Solution{number}" for number in range(len(TIMES))]
        for name, time in zip(names, TIMES, strict=True):
            solution = node(zone, name, "FlowSolution_t")
            node(solution, "Temperature", "DataArray_t", heat(PLANE, time).reshape(3, 4))
        pointers = node(zone, "ZoneIterativeData", "ZoneIterativeData_t")
        node(pointers, "FlowSolutionPointers", "DataArray_t", letters(*names))
    return path


def _describe(group, name, label, kind):
    for key, text, size in (("name", name, 33), ("label", label, 33), ("type", kind, 3)):
        group.attrs.create(key, text.encode(), dtype=f"S{size}")
    group.attrs["flags"] = np.int32([1])


def fluent(folder):
    edges = {}
    for cell, quad in enumerate(QUADS.tolist(), 1):
        for edge in zip(quad, quad[1:] + quad[:1], strict=True):
            edges.setdefault(frozenset(edge), [edge]).append(cell)
    faces = sorted(edges.values(), key=len, reverse=True)

    def section(root, name, values=None, count=0):
        own = root.create_group(name) if values is None else root.create_dataset(name, data=values)
        own.attrs.update(minId=1, maxId=count or len(values))
        own.parent.attrs["nSections"] = 1
        return own

    with h5py.File(folder / "plate.cas.h5", "w") as root:
        root["settings/Version"] = [b"24.1"]
        mesh = root.create_group("meshes/1")
        for number, (kind, count) in enumerate(
            {"node": 12, "cell": 6, "face": len(faces)}.items(), 1
        ):
            mesh.attrs.update({"dimension": 2, f"{kind}Offset": 0, f"{kind}Count": count})
            zones = mesh.create_group(f"{kind}s/zoneTopology")
            zones.attrs["nZones"] = 1
            facts = {"minId": 1, "maxId": count, "id": number, "dimension": 2, "cellType": 3}
            facts |= {"childZoneId": 0, "shadowZoneId": 0, "flags": 0, "zoneType": 2, "faceType": 2}
            zones.update({name: [value] for name, value in facts.items()})
            zones["name"] = np.array([kind.encode()], "S16")
        section(mesh, "nodes/coords/1", PLANE)
        corners = {"nnodes": [2] * len(faces), "nodes": np.ravel([own[0] for own in faces]) + 1}
        section(mesh, "faces/nodes/1", count=len(faces)).update(corners)
        section(mesh, "faces/c0/1", [own[1] for own in faces])
        section(mesh, "faces/c1/1", [own[2] for own in faces if len(own) == 3])
    for number, time in enumerate(TIMES):
        with h5py.File(folder / f"plate-1-{5 * number:05}.dat.h5", "w") as root:
            root["settings/Data Variables"] = np.array([f"(37 ((flow-time {time})))"], "S64")
            root["results/1/phase-1/cells/fields"] = np.array([b"SV_T;"], "S16")
            section(root, "results/1/phase-1/cells/SV_T/1", heat(PLANE[QUADS].mean(axis=1), time))
    return folder / "plate.cas.h5"


def ensight(folder):
    def column(values):
        return "".join(f"{value:12.5e}\n" for value in np.ravel(values))

    cells = "".join("".join(f"{n:10}" for n in quad + 1) + "\n" for quad in QUADS)
    part, places = f"part\n{1:10}\n", column(np.pad(PLANE.T, [(0, 1), (0, 0)]))
    mesh = f"{part}plate\ncoordinates\n{12:10}\n{places}quad4\n{6:10}\n{cells}"
    (folder / "plate.geo").write_text(f"a\nplate\nnode id off\nelement id off\n{mesh}")
    for number, time in enumerate(TIMES):
        (folder / f"T.{number:03}").write_text(f"T\n{part}coordinates\n{column(heat(PLANE, time))}")
    (folder / "plate.case").write_text(
        "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: plate.geo\nVARIABLE\n"
        "scalar per node: 1 T T.***\nTIME\ntime set: 1\nnumber of steps: 4\n"
        f"filename start number: 0\nfilename increment: 1\ntime values:\n{column(TIMES)}"
    )
    return folder / "plate.case"

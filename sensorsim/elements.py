"""MFEM's finite elements on a square, handed over as SciPy matrices.

PyMFEM objects do not keep what they point to alive, so every MFEM object here stays in a variable
for as long as another uses it, and every array is copied out.
"""

from collections.abc import Callable
from typing import Any

import mfem.ser as mfem
import numpy as np
from scipy import sparse

from gappy.arrays import Floats, Ints


class Space:
    """Nodal elements of one order on a `cells` x `cells` mesh of the square [low, high]^2."""

    def __init__(
        self, low: float, high: float, cells: int, order: int, *, continuous: bool = True
    ) -> None:
        self._mesh = mfem.Mesh.MakeCartesian2D(
            cells, cells, mfem.Element.QUADRILATERAL, True, high - low, high - low
        )
        for index in range(self._mesh.GetNV()):
            self._mesh.GetVertexArray(index)[:] += low
        self._collection = (
            mfem.H1_FECollection(order, 2)
            if continuous
            else mfem.DG_FECollection(order, 2, mfem.BasisType.GaussLobatto)
        )
        self._space = mfem.FiniteElementSpace(self._mesh, self._collection)
        self._order = order
        self.size: int = self._space.GetVSize()
        self.element_dofs: Ints = np.array(
            [self._space.GetElementDofs(element) for element in range(self._mesh.GetNE())]
        )

    def nodes(self) -> Floats:
        """(2, size): x and y of each degree of freedom."""
        vectors = mfem.FiniteElementSpace(self._mesh, self._collection, 2)
        nodes = mfem.GridFunction(vectors)
        self._mesh.GetNodes(nodes)
        return np.array(nodes.GetDataArray()).reshape(2, -1)

    def mass(self, *, inverse: bool = False) -> sparse.csr_array:
        """The mass matrix; `inverse` inverts it by element, which is exact for DG."""
        form = mfem.BilinearForm(self._space)
        integrator = mfem.MassIntegrator()
        form.AddDomainIntegrator(mfem.InverseIntegrator(integrator) if inverse else integrator)
        return self._assemble(form)

    def stiffness(self, conductivity: Floats | None = None) -> sparse.csr_array:
        """The weak form of -div(k grad u), with k given at the nodes (default 1)."""
        values = mfem.GridFunction(self._space)
        values.GetDataArray()[:] = 1.0 if conductivity is None else conductivity
        coefficient = mfem.GridFunctionCoefficient(values)
        form = mfem.BilinearForm(self._space)
        form.AddDomainIntegrator(mfem.DiffusionIntegrator(coefficient))
        return self._assemble(form)

    def element_stiffness(self) -> Floats:
        """T[c, i, j], such that any element's stiffness is the sum of k[c] T[c] over its nodes.

        In two dimensions a square element's stiffness does not depend on its size.
        """
        single = Space(0.0, 1.0, 1, self._order)
        dofs = single.element_dofs[0]
        unit = np.eye(single.size)
        return np.array([single.stiffness(unit[c]).toarray()[np.ix_(dofs, dofs)] for c in dofs])

    def upwind(self, velocity: Callable[[float, float], tuple[float, float]]) -> sparse.csr_array:
        """The upwind DG form of -v . grad u, for a velocity that vanishes on the boundary."""

        class Velocity(mfem.VectorPyCoefficient):  # type: ignore[misc]
            def EvalValue(self, point: Floats) -> tuple[float, float]:
                return velocity(*point)

        coefficient = Velocity(2)
        form = mfem.BilinearForm(self._space)
        form.AddDomainIntegrator(mfem.ConvectionIntegrator(coefficient, -1.0))
        form.AddInteriorFaceIntegrator(mfem.NonconservativeDGTraceIntegrator(coefficient, -1.0))
        return self._assemble(form)

    def sampling(self, points: Floats) -> sparse.csr_array:
        """The matrix that evaluates a solution at `points` (n, 2)."""
        found, elements, places = self._mesh.FindPoints(points.tolist())
        if found != len(points):
            raise RuntimeError(f"MFEM found {found} of {len(points)} points in its mesh")
        shape = mfem.Vector(self.element_dofs.shape[1])
        weights = np.empty((len(points), shape.Size()))
        for row, element in enumerate(elements):
            self._space.GetFE(element).CalcShape(places[row], shape)
            weights[row] = shape.GetDataArray()
        starts = np.arange(len(points) + 1) * shape.Size()
        columns = self.element_dofs[list(elements)].ravel()
        return sparse.csr_array((weights.ravel(), columns, starts), shape=(len(points), self.size))

    def _assemble(self, form: Any) -> sparse.csr_array:
        form.Assemble(0)
        form.Finalize(0)
        matrix = form.SpMat()
        parts = matrix.GetDataArray(), matrix.GetJArray(), matrix.GetIArray()
        result = sparse.csr_array(parts, shape=(self.size, self.size), copy=True)
        result.eliminate_zeros()
        return result

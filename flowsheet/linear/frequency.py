"""The exact transfer matrix along the imaginary axis, and stability with dead times in loops."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from flowsheet.errors import SolveError
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.statespace import Array, eigenvalues

_LARGEST_DENSE = 40
_HIGHEST_ORDER = 200


def evaluator(system: DelaySystem) -> Callable[[Array], Array]:
    """The function from frequencies to responses, by frequency, output and input.

    The response is infinite at a frequency that is exactly a pole's.
    """
    n, k, (p, m) = system.A.shape[0], len(system.delays), system.shape
    whole = sp.csr_array(sp.block_array([[system.A, system.B], [system.C, system.D]]))
    rows, columns = np.r_[:n, n + p : n + p + k], np.r_[:n, n + m : n + m + k]
    inner, dense = whole[rows][:, columns], n + k <= _LARGEST_DENSE
    inner = inner.toarray() if dense else inner.tocsc()
    B, C = whole[rows][:, n : n + m].toarray(), whole[n : n + p][:, columns].toarray()
    D = system.D[:p, :m].toarray()

    def respond(w: Array) -> Array:
        # A dead time's row reads e^(sτ) w = z, as a state's reads s x = dx/dt.
        s = 1j * w[:, None]
        diagonals = np.hstack([np.repeat(s, n, axis=1), np.exp(s * system.delays)])
        if dense:
            pencils = diagonals[:, :, None] * np.eye(n + k) - inner
            x = np.linalg.solve(pencils, B)
            x += np.linalg.solve(pencils, B - pencils @ x)
        else:
            x = np.array([refined_solve(sp.diags_array(d) - inner, B) for d in diagonals])
        return np.asarray(C @ x + D)

    def evaluate(w: Array) -> Array:
        if len(w) > 256:
            return np.concatenate([evaluate(w[i : i + 256]) for i in range(0, len(w), 256)])
        try:
            return respond(w)
        except (np.linalg.LinAlgError, RuntimeError):
            if len(w) == 1:
                return np.full((1, p, m), np.inf, complex)
            return np.concatenate([evaluate(one) for one in w[:, None]])

    return evaluate


def refined_solve(matrix: sp.csr_array, right: Array) -> Array:
    """A sparse solve. One step of refinement makes it indifferent to the scales of the rows."""
    factors = splu(sp.csc_array(matrix))
    x = factors.solve(right)
    return np.asarray(x + factors.solve(right - matrix @ x))


def frequency_grid(roots: Array, delays: tuple[float, ...], decades: float) -> Array:
    """Frequencies that reach some decades past every corner, and resolve sharp resonances."""
    corners = np.r_[abs(roots[roots != 0]), [1 / delay for delay in delays if delay]]
    if not len(corners):
        corners = np.ones(1)
    low, high = np.log10(corners.min()) - decades, np.log10(corners.max()) + decades
    sharp = roots[roots.imag > 5 * abs(roots.real)]
    widths = np.maximum(abs(sharp.real), 1e-7 * sharp.imag)
    near = sharp.imag[:, None] + widths[:, None] * np.sinh(np.linspace(-2, 2, 12))
    return np.unique(np.r_[np.logspace(low, high, int(40 * (high - low)) + 2), near.ravel()])


def is_stable(system: DelaySystem) -> bool:
    """Whether every mode decays, with the dead times as they are.

    Above the frequency at which the loops through the dead times lose their gain, no root can
    cross the axis. Below it, a Padé approximation of high enough order is exact to rounding.
    """
    loops = system.pick([], [], system.looped())
    poles = eigenvalues(loops.A)
    if not loops.delays:
        return bool((poles.real < 0).all())
    if _radius(loops.D.toarray()) >= 1:
        return False
    w = frequency_grid(poles, loops.delays, 4)
    gains = evaluator(DelaySystem(loops.A, loops.B, loops.C, loops.D))(w)
    reach = 1.1 * w[_radius(np.nan_to_num(abs(gains), posinf=1e100)) >= 1].max(initial=0)
    orders = [math.ceil(0.7 * reach * delay) + 8 for delay in loops.delays]
    capped = {k: min(order, _HIGHEST_ORDER) for k, order in enumerate(orders)}
    roots = eigenvalues(loops.approximated(capped).A)
    lasting = roots[roots.real >= 0]
    trusted = abs(lasting) * max(loops.delays) < _HIGHEST_ORDER
    if max(orders) > _HIGHEST_ORDER and not trusted.any():
        raise SolveError(
            f"Stability cannot be decided: a loop keeps its gain up to the frequency {reach:.3g}, "
            f"too high for its dead time of {max(loops.delays):.3g}. Simulate the plant instead."
        )
    return not len(lasting)


def _radius(gains: Array) -> Array:
    """A bound on the gain around the loops, whatever the phases of their dead times."""
    return np.asarray(abs(np.linalg.eigvals(abs(gains))).max(axis=-1))

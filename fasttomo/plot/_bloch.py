"""A qubit's particles in the Bloch sphere."""

import numpy as np
from matplotlib.axes import Axes

from fasttomo._data.summary import is_photonic
from fasttomo._model.cells import PHOTON_POLES, STATE_POLES
from fasttomo._operators.matrices import as_point
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._posterior.predictions import representatives
from fasttomo._types import TargetLike
from fasttomo.plot._canvas import BLUE, GREY, RED, axes_3d, legend

_DOTS = 2000
_LABEL_RADII = 1.45, 1.22, 1.18  # the x axis is seen foreshortened


def bloch_sphere(posterior: Posterior, *, target: TargetLike | None = None, ax: Axes | None = None) -> Axes:
    """A qubit's particles and their mean in the Bloch sphere. For a qubit among more, take the `marginal` first.

    Args:
        posterior: Of one qubit's state.
        target: A state to mark. It is given as for `Posterior.fidelity`.
        ax: Axes with `projection="3d"`.
    """
    result = result_of(posterior)
    result.require(result.basis.size == 2, "bloch_sphere", "the state of one qubit")
    marked = None if target is None else result.basis.coordinates(as_point(target, result.basis, "target"))
    space = axes_3d(ax)
    angles = np.linspace(0, 2 * np.pi, 121)
    scale = np.sqrt(2)
    space.computed_zorder = False
    around, down = np.meshgrid(angles[::3], angles[:61:3])
    surface = np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)
    space.plot_surface(*surface, color=GREY, alpha=0.06, linewidth=0, shade=False)
    names = iter(PHOTON_POLES if is_photonic(result.record) else STATE_POLES)
    for axis, unit in enumerate(np.eye(3)):
        space.plot(*np.roll([0 * angles, np.cos(angles), np.sin(angles)], axis, axis=0), color=GREY, lw=0.6)
        space.plot(*np.outer(unit, [-1, 1]), color=GREY, lw=0.6, ls=":")
        for end in np.outer([1, -1], _LABEL_RADII[axis] * unit):
            space.text(*end, f"|{next(names)}⟩".replace("-", "−"), ha="center", va="center")
    dots = scale * representatives(result.sample, _DOTS)[1:]
    space.scatter(*dots, s=4, color=BLUE, alpha=0.3, linewidths=0, depthshade=False, rasterized=True)
    space.plot([], [], [], ".", color=BLUE, label="posterior")
    space.plot(*np.outer(scale * result.centre[1:], [0, 1]), "+-", color="black", lw=1, markevery=[1], label="mean")
    if marked is not None:
        space.plot(*scale * marked[1:, None], "*", color=RED, markersize=10, markeredgewidth=0, label="target")
    space.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), proj_type="ortho")
    space.set_box_aspect((1, 1, 1), zoom=1.3)
    space.view_init(elev=18, azim=30)
    space.set_axis_off()
    legend(space, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, columnspacing=1, handlelength=1)
    return space

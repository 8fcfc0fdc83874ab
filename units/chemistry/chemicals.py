"""A liquid of real compounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from math import prod
from typing import TYPE_CHECKING, Any

import casadi
from casadi import SX, exp

from flowsheet import BubblePoint, Doubt, ModelError, Value, checked_arguments, to_si, warn
from units.chemistry import correlations, equilibrium, unifac
from units.chemistry.activity import Gammas, Pairs, arguments, nrtl, read_pairs, tangent_distance
from units.chemistry.compounds import PROPERTIES, Compound, compound
from units.chemistry.correlations import STANDARD_T
from units.chemistry.fluids import BySpecies, Phases, State
from units.chemistry.molar import MISFIT, Blend, mole_fractions
from units.chemistry.names import cas_number
from units.streams.ports import total

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ACTIVITIES = "NRTL", "UNIFAC", "ideal"
TRACE = 1e-4  # the mole fraction below which a compound's properties draw no warning
LEEWAY = 0.05  # K beyond a range, so that water at 0 °C is within it
UNSTABLE = -1e-4  # the tangent distance below which a liquid counts as split


@checked_arguments
class Chemicals(Blend):
    """A liquid of real compounds, whose properties follow its temperature and composition.

        v = Σ x v(T),   h = Σ x h(T),   y p = gamma(x, T) · x · psat(T)

    A species is a name or a CAS number, and a mapping such as `{"E": "ethanol"}` gives it a short
    name. A name that could mean two compounds is refused. The data are those of the packages
    `chemicals` and `thermo`: print the fluid for their sources and ranges.

    `activity` is "NRTL", with ChemSep's parameters; "UNIFAC", the Dortmund variant; or "ideal".
    `pairs={("ethanol", "water"): dict(b12=…, b21=…, alpha=…, a12=0, a21=0)}` supplies or replaces
    NRTL parameters, with τ = a + b/T and b in K. The vapour is ideal, and there is no heat or
    volume of mixing. Enthalpies count from the pure liquids at 25 °C, where a reaction's `heat`
    holds too. Viscosities mix by their logarithms.

    A result warns if it lies beyond a correlation's range, if the liquid would split in two, or if
    the vapour holds a compound that associates.

    `.bubble_point(x, p=…)` or `(x, T=…)` gives `.T`, `.p` and `.y`. `.plot(p=…)` draws a binary's
    T-x-y and x-y diagrams.

    Parameters: `molar_mass[s]`, and NRTL's `a[i,j]`, `b[i,j]` and `alpha[i,j]`.
    """

    has_temperature = True
    expands = True

    def __init__(
        self,
        name: str,
        species: Iterable[str] | Mapping[str, str],
        *,
        activity: str = "NRTL",
        pairs: Pairs | None = None,
    ) -> None:
        super().__init__(name, species)
        if activity not in ACTIVITIES:
            raise ModelError(f"`{name}.activity` is 'NRTL', 'UNIFAC' or 'ideal', not {activity!r}.")
        if pairs is not None and activity != "NRTL":
            raise ModelError(f"`{name}.pairs` are for NRTL, but its `activity` is {activity!r}.")
        self.activity = activity
        self._compounds = self._resolved(species if isinstance(species, Mapping) else {})
        self._pairs = {} if pairs is None else read_pairs(self, pairs)
        self.molar_mass = BySpecies(
            (s, self.parameter(f"molar_mass[{s}]", c.molar_mass, "kg/mol", positive=True))
            for s, c in self._compounds.items()
        )
        self.psat = self._of_T(
            "psat", lambda c, T: correlations.vapour_pressure(c.vapour_pressure, T)
        )
        self._latent = self._of_T("H_vap", lambda c, T: c.latent_heat(T))
        self._cp = self._of_T("C_p", lambda c, T: c.heat_capacity(T))
        self._h = self._of_T("h", lambda c, T: correlations.enthalpy(c.heat_capacity, T))
        self._v = self._of_T("v", lambda c, T: c.molar_volume(T))
        self._mu = self._of_T("mu", lambda c, T: exp(c.viscosity(T)) if c.viscosity else SX(0))
        self._gamma: Gammas = BySpecies()
        if activity != "ideal" and len(self.species) > 1:
            self._gamma = (
                nrtl(self, self._compounds, self._pairs)
                if activity == "NRTL"
                else unifac.unifac(self, self._compounds)
            )
        self._p_bubble = self.formula(
            "p_bubble",
            arguments(self),
            lambda *state: Blend.bubble_pressure(self, self._named(state), state[-1]),
        )
        self._splitting: tuple[SX, SX] | None = None

    def bubble_point(
        self,
        x: Mapping[str, Value] | None = None,
        *,
        p: Value | None = None,
        T: Value | None = None,
    ) -> BubblePoint:
        """Where a liquid of the mole fractions `x` boils, at the pressure `p` or else at `T`."""
        return equilibrium.bubble_point(self, x, p, T)

    def plot(self, *, p: Value = "1 atm", ax: Sequence[Axes] | None = None) -> Figure:
        """The T-x-y and x-y diagrams of a binary."""
        return equilibrium.diagrams(self, p, ax)

    def to_pandas(self) -> pd.DataFrame:
        """The source and the range of each property of each species."""
        import pandas as pd

        rows = [
            (s, c.name, c.cas, words, law.low, round(law.high, 2), law.source)
            for s, c in self._compounds.items()
            for key, words in PROPERTIES.items()
            if (law := getattr(c, key))
        ]
        index = ["species", "compound", "CAS", "property"]
        return pd.DataFrame(rows, columns=[*index, "from (K)", "to (K)", "source"]).set_index(index)

    def __repr__(self) -> str:
        return "\n".join(
            [f"Chemicals({self.name!r})", self.to_pandas().to_string(), *self._activities()]
        )

    def _activities(self) -> list[str]:
        if self.activity != "NRTL" or len(self.species) == 1:
            return [f"Activity: {unifac.SOURCE if self._gamma else 'ideal'}."]
        sources = {True: "as given", False: "from ChemSep"}
        return [
            f"Activity of {i} with {j}: NRTL, {sources[(i, j) in self._pairs]}."
            for i, j in combinations(self.species, 2)
        ]

    def vapour_pressure(self, species: str, T: SX) -> SX:
        return self.psat[species](T)

    def latent_heat_at(self, species: str, T: SX) -> SX:
        return self._latent[species](T)

    def molar_heat_capacity(self, species: str, T: SX) -> SX:
        return self._cp[species](T)

    def molar_enthalpy(self, species: str, T: SX) -> SX:
        return self._h[species](T)

    def activity_coefficient(self, species: str, x: Mapping[str, SX], T: SX) -> SX:
        return self._gamma[species](*x.values(), T) if self._gamma else SX(1)

    def bubble_pressure(self, x: Mapping[str, SX], T: SX) -> SX:
        return self._p_bubble(*x.values(), T)

    def molar_volume_at(self, x: Mapping[str, SX], T: SX | None = None, p: SX | None = None) -> SX:
        return total(share * self._v[s](T) for s, share in x.items())

    def enthalpy(self, volume: SX, state: State) -> SX:
        return volume * total(c * self._h[s](state.T) for s, c in state.c.items())

    def density_at(self, state: State) -> SX:
        return total(self.molar_mass[s] * c for s, c in state.c.items())

    def viscosity_at(self, state: State, where: str) -> SX:
        for known in self._compounds.values():
            if known.viscosity is None:
                raise ModelError(
                    f"`{where}` needs the viscosity of `{known.name}`, which is not known."
                )
        x = mole_fractions(state.c)
        return prod(mu(state.T) ** x[s] for s, mu in self._mu.items())

    def fractions_in(self, c: Mapping[str, Value], T: Value | None, where: str) -> dict[str, float]:
        """The mole fractions at some concentrations. The last, if left out, fills the volume."""
        at = SX(STANDARD_T if T is None else to_si(T, "K", f"The temperature of `{where}`"))
        v = {s: float(self._at_own_values(volume(at))) for s, volume in self._v.items()}
        given = self.by_species(c, where)
        moles = {s: to_si(n, "mol/m^3", f"{where}[{s}]") for s, n in given.items()}
        filled, last = sum(moles[s] * v[s] for s in v), self.species[-1]
        if last not in c and filled < 1:
            moles[last], filled = (1 - filled) / v[last], 1
        finding = (
            f"The concentrations `{where}` fill {filled:.1%} of their volume at {float(at):g} K"
        )
        if min(moles.values()) < 0:
            raise ModelError(f"The concentrations `{where}` cannot be negative.")
        if abs(filled - 1) > MISFIT:
            raise ModelError(f"{finding}, but `{self.name}` has no solvent. Give mole fractions.")
        if abs(filled - 1) > MISFIT / 10:
            warn(f"{finding}. Only their ratios are kept.")
        return {s: n / sum(moles.values()) for s, n in moles.items()}

    def check_reaction(self, name: str, coefficients: Mapping[str, float]) -> None:
        grams = [1000 * n * self._compounds[s].molar_mass for s, n in coefficients.items()]
        used, made = sum(-m for m in grams if m < 0), sum(m for m in grams if m > 0)
        finding = f"`{name}` turns {used:.5g} g of `{self.name}` into {made:.5g} g"
        if not (used and made):
            raise ModelError(f"{finding}, but there is no solvent. Name every species.")
        if abs(made - used) > 1e-3 * used:
            warn(f"{finding}. Check its coefficients, and name every species.")

    def doubts(
        self,
        liquids: Phases,
        vapours: Phases = (),
        properties: Sequence[str] = ("heat_capacity", "molar_volume"),
    ) -> Iterator[Doubt]:
        for s, known in self._compounds.items():
            label = f"`{known.name}`" + f" (`{s}`)" * (s.lower() != known.name)
            by_phase = dict.fromkeys(properties, liquids)
            by_phase |= dict.fromkeys(("vapour_pressure", "latent_heat") * bool(vapours), vapours)
            for key, phases in by_phase.items():
                law = getattr(known, key)
                share, T = (
                    casadi.vcat([x[s] for x, _ in phases]),
                    casadi.vcat([T for _, T in phases]),
                )
                beyond = casadi.fmax(law.low - T, T - law.high) > LEEWAY
                yield Doubt(
                    f"range[{key},{s}]",
                    casadi.mmax(beyond * (share > TRACE)),
                    f"the temperature leaves the range of the {PROPERTIES[key]} of {label}, "
                    f"{law.low:.5g} to {law.high:.5g} K, so that is extrapolated.",
                )
            if known.associates and vapours:
                yield Doubt(
                    f"association[{s}]",
                    casadi.mmax(casadi.vcat([y[s] for y, _ in vapours])) > TRACE,
                    f"{label} associates in the vapour, which is taken as ideal. Its volatility "
                    "in a mixture and its latent heat may be far off.",
                )
        if self._gamma and "viscosity" not in properties:
            names = ", ".join(f"`{known.name}`" for known in self._compounds.values())
            yield Doubt(
                "split",
                casadi.mmin(casadi.vcat([self._tangent_distance(*one) for one in liquids]))
                < UNSTABLE,
                f"the liquid of {names} would split in two by {self.activity}, but is "
                "taken as one phase.",
            )

    def _tangent_distance(self, x: Mapping[str, SX], T: SX) -> SX:
        if self._splitting is None:
            state = SX.sym("state", len(self.species) + 1)

            def gamma(trial: SX) -> SX:
                each = [f(*trial.nonzeros(), state[-1]) for f in self._gamma.values()]
                return self._exactly(casadi.vcat(each))

            self._splitting = state, casadi.cse(tangent_distance(gamma, state[:-1]))
        state, distance = self._splitting
        return casadi.substitute(distance, state, casadi.vertcat(*x.values(), T))

    def _resolved(self, names: Mapping[str, str]) -> dict[str, Compound]:
        found: dict[str, Compound] = {}
        for s in self.species:
            if not isinstance(name := names.get(s, s), str):
                raise ModelError(
                    f"`{self.name}` needs a name or a CAS number for `{s}`, not {name!r}."
                )
            known = compound(cas_number(name, self.name))
            for twin in (other for other in found if found[other].cas == known.cas):
                raise ModelError(f"`{self.name}` has {known.name} twice: as `{twin}` and `{s}`.")
            found[s] = known
        if not found:
            raise ModelError(f"`{self.name}` needs at least one species, as in ['water'].")
        return found

    def _of_T(self, name: str, law: Callable[[Compound, SX], SX]) -> BySpecies[Callable[..., SX]]:
        return BySpecies(
            (s, self.formula(f"{name}[{s}]", ["T"], partial(law, known)))
            for s, known in self._compounds.items()
        )

    def _named(self, state: Sequence[SX]) -> dict[str, SX]:
        return dict(zip(self.species, state, strict=False))

    def __getattr__(self, name: str) -> Any:
        if name in ("density", "heat_capacity", "viscosity"):
            raise AttributeError(f"`{self.name}` has no constant `{name}`: it follows T and x.")
        raise AttributeError(f"`Chemicals` has no `{name}`.")

"""`Chemicals` by themselves: names, properties and activities, against `thermo` and `chemicals`."""

import pickle
import warnings
from functools import cache
from itertools import combinations, product

import casadi
import numpy as np
import pytest
import thermo
from chemicals import dippr, heat_capacity, phase_change, vapor_pressure, volume
from pytest import approx
from thermo.interaction_parameters import IPDB
from thermo.unifac import DOUFIP2016, DOUFSG, UNIFAC, UNIFAC_group_assignment_DDBST
from unit_rigs import line

import flowsheet
from flowsheet import FlowsheetWarning, ModelError, SolveError
from units import Chemicals, Feed, Product
from units.chemistry import correlations
from units.chemistry.compounds import compound, described

WATER, HEXANE, ETHANOL = "7732-18-5", "110-54-3", "64-17-5"
NRTL_PAIRS = IPDB.tables["ChemSep NRTL"]


@cache
def spirit():
    return Chemicals("mix", ["ethanol", "water"])


def some_or_all(items, every):
    """A sample at once, and the rest as a slow test."""
    return [
        pytest.param(items[::every], id="some"),
        pytest.param(
            [x for k, x in enumerate(items) if k % every], id="rest", marks=pytest.mark.slow
        ),
    ]


def gammas(fluid, x, T):
    fractions = dict(zip(fluid.species, x, strict=True))
    each = [fluid.activity_coefficient(s, fractions, T) for s in fluid.species]
    return np.array(casadi.evalf(fluid._at_own_values(casadi.vcat(each))).nonzeros())


def curves(cas):
    """psat, the latent heat, cp, v, h and dh/dT, at any temperatures."""
    known, T = compound(cas), casadi.SX.sym("T")
    h = correlations.enthalpy(known.heat_capacity, T)
    each = [correlations.vapour_pressure(known.vapour_pressure, T), known.latent_heat(T)]
    each += [known.heat_capacity(T), known.molar_volume(T), h, casadi.jacobian(h, T)]
    function = casadi.Function("curves", [T], [Chemicals._exactly(casadi.vcat(each))])
    return lambda temperatures: function(np.atleast_2d(temperatures)).full()


def of_chemicals(cas):
    """The same four properties, from the package's own functions."""

    def dippr_law(form, table, columns, *first, scale=1):
        return lambda T: form(T, *first, *table.loc[cas, columns]) / scale

    latents, Tc = phase_change.phase_change_data_Perrys2_150, slice("Tc", "C4")
    cp = dippr_law(
        dippr.EQ100, heat_capacity.Cp_data_Perry_Table_153_100, slice("A", "E"), scale=1000
    )
    if cas in (table := heat_capacity.Cp_data_Perry_Table_153_114).index:
        cp = dippr_law(dippr.EQ114, table, slice("A", "D"), latents.loc[cas, "Tc"], scale=1000)
    density = dippr_law(dippr.EQ105, volume.rho_data_Perry_8E_105_l, slice("C1", "C4"))
    if cas == WATER:
        table = volume.rho_data_VDI_PPDS_2
        density = dippr_law(volume.volume_VDI_PPDS, table, slice("Tc", "D"), scale=0.01801528)
    psat = dippr_law(dippr.EQ101, vapor_pressure.Psat_data_Perrys2_8, slice("C1", "C5"))
    return psat, dippr_law(dippr.EQ106, latents, Tc), cp, lambda T: 1 / density(T)


@pytest.mark.parametrize("numbers", some_or_all([*described()], 12))
def test_every_compound_follows_its_correlations_and_has_values_beyond_them(numbers):
    for cas in {*numbers, WATER, "142-82-5"}:  # water and heptane have forms of their own
        known, ours = compound(cas), curves(cas)
        laws = known.vapour_pressure, known.latent_heat, known.heat_capacity, known.molar_volume
        for row, (law, peer) in enumerate(zip(laws, of_chemicals(cas), strict=True)):
            Ts = np.linspace(law.low, law.high, 3)
            assert ours(Ts)[row] == approx([*map(peer, Ts)], rel=1e-9, abs=0), (known.name, row)
        psat, latent, cp, v, h, slope = far = ours([*np.geomspace(2, 2000, 200), 298.15])
        assert np.isfinite(far).all() and min(latent.min(), cp.min(), v.min()) > 0
        assert (np.diff(psat[:-1]) >= 0).all()
        assert np.allclose(slope, cp, rtol=1e-7)
        assert h[-1] == approx(0, abs=1e-7)


@pytest.mark.slow
def test_every_compound_has_the_properties_that_thermo_gives():
    """It has no heat capacities from Perry's tables, and rounds the molar mass of water."""
    kinds = {
        "vapour_pressure": thermo.VaporPressure,
        "latent_heat": thermo.EnthalpyVaporization,
        "molar_volume": thermo.VolumeLiquid,
        "viscosity": thermo.ViscosityLiquid,
    }
    for cas, (key, kind) in product(described(), kinds.items()):
        if law := getattr(compound(cas), key):
            T, is_vdi = 0.3 * law.low + 0.7 * law.high, law.form is correlations.ppds
            ours = float(Chemicals._exactly(law(casadi.SX(T))))
            ours = np.exp(ours) if law.form is correlations.logarithm else ours
            theirs = kind(CASRN=cas).calculate(T, "VDI_PPDS" if is_vdi else "DIPPR_PERRY_8E")
            assert ours == approx(theirs * (18.01528 / 18.02 if is_vdi else 1), rel=1e-9), (
                cas,
                key,
            )


def chemsep_pairs():
    pairs = (tuple(key.split()) for key in NRTL_PAIRS)
    return sorted(
        {tuple(sorted(p)) for p in pairs if set(p) <= described().keys() and p[0] != p[1]}
    )


def nrtl_of_thermo(numbers, x, T):
    b, alpha = (
        IPDB.get_ip_asymmetric_matrix("ChemSep NRTL", numbers, k) for k in ("bij", "alphaij")
    )
    return thermo.NRTL(T=T, xs=x, tau_bs=b, alpha_cs=alpha).gammas()


def unifac_of_thermo(numbers, x, T):
    groups = [UNIFAC_group_assignment_DDBST(cas, "MODIFIED_UNIFAC") for cas in numbers]
    return UNIFAC.from_subgroups(T, x, groups, DOUFSG, DOUFIP2016, version=1).gammas()


@pytest.mark.parametrize("pairs", some_or_all(chemsep_pairs(), 20))
def test_every_nrtl_pair_has_the_activities_that_thermo_gives(pairs):
    for pair in pairs:
        ours = gammas(Chemicals("mix", pair), [0.3, 0.7], 340)
        assert ours == approx(nrtl_of_thermo(pair, [0.3, 0.7], 340), rel=1e-11), pair


@pytest.mark.parametrize("numbers", some_or_all([*described()], 20))
def test_every_molecule_has_the_unifac_activities_that_thermo_gives(numbers):
    accepted = 0
    for k, cas in enumerate(numbers):
        pair = [cas, next(c for c in np.roll([WATER, HEXANE, ETHANOL], k).tolist() if c != cas)]
        groups = [UNIFAC_group_assignment_DDBST(c, "MODIFIED_UNIFAC") for c in pair]
        mains = {DOUFSG[g].main_group_id for counts in groups for g in counts if g in DOUFSG}
        is_known = all(counts and counts.keys() <= DOUFSG.keys() for counts in groups)
        if is_known and all(n in DOUFIP2016.get(m, ()) for m, n in combinations(mains, 2)):
            ours = gammas(Chemicals("mix", pair, activity="UNIFAC"), [0.3, 0.7], 340)
            assert ours == approx(unifac_of_thermo(pair, [0.3, 0.7], 340), rel=1e-11), pair
            accepted += 1
        else:
            with pytest.raises(ModelError, match=r"UNIFAC has no .* `pairs="):
                Chemicals("mix", pair, activity="UNIFAC")
    assert accepted > len(numbers) / 2


@pytest.mark.parametrize(
    ("activity", "peer"), [("NRTL", nrtl_of_thermo), ("UNIFAC", unifac_of_thermo)]
)
def test_four_species_have_the_activities_that_thermo_gives(activity, peer):
    numbers, x = ["67-64-1", "67-56-1", ETHANOL, WATER], [0.1, 0.2, 0.3, 0.4]
    ours = gammas(Chemicals("mix", numbers, activity=activity), x, 330)
    assert ours == approx(peer(numbers, x, 330), rel=1e-11)


@pytest.mark.parametrize(
    ("name", "boils", "latent", "density"),  # by CoolProp
    [
        ("water", 373.12, 40651, 997.0),
        ("ethanol", 351.57, 39140, 785.1),
        ("benzene", 353.22, 30749, 873.5),
        ("toluene", 383.75, 33234, 862.2),
    ],
)
def test_a_pure_liquid(name, boils, latent, density):
    pure = Chemicals("pure", [name])
    assert (T := pure.bubble_point(p="1 atm").T) == approx(boils, abs=0.2)
    assert float(pure._at_own_values(pure.latent_heat_at(name, T))) == approx(latent, rel=0.02)
    plant = line(Feed("feed", pure, F=1, T="25 degC"), Product("out", pure))
    point = plant.compile().evaluate()
    mass = point[f"out.inlet.c[{name}]"] * point[f"pure.molar_mass[{name}]"]
    assert mass == approx(density, rel=0.005)


def test_ethanol_and_water_have_their_azeotrope():
    table = {0.1: (359.70, 0.4403), 0.5: (352.82, 0.6580), 0.9: (351.34, 0.8972)}
    for x, (T, y) in table.items():
        point = spirit().bubble_point({"ethanol": x}, p="1 atm")
        assert (point.T, point.y["ethanol"]) == (approx(T, abs=0.15), approx(y, abs=0.002))
        assert spirit().bubble_point({"ethanol": x}, T=point.T).p == approx(101325)
    txy, xy = spirit().plot(p="1 atm").axes
    x, T = txy.lines[0].get_data()
    assert (x[np.argmin(T)], min(T)) == (approx(0.894, abs=0.03), approx(351.30, abs=0.2))
    assert np.interp(0.5, *xy.lines[0].get_data()) == approx(0.658, abs=0.002)


def test_a_bubble_point_is_a_result_like_any(tmp_path):
    point = spirit().bubble_point({"ethanol": 0.3}, p="1 atm").to("degC", "bar")
    assert (point.T, point.p) == (approx(81.38, abs=0.15), approx(1.01325))
    assert point.to_pandas()["y[ethanol]"] == point.y["ethanol"]
    assert "degC and 1.01325 bar" in str(point)
    assert [bar.get_height() for bar in point.plot().axes[0].patches][:2] == approx([0.3, 0.7])
    flowsheet.save(tmp_path / "point", point)
    for copy in flowsheet.load(tmp_path / "point"), pickle.loads(pickle.dumps(point)):
        assert (dict(copy), str(copy)) == (dict(point), str(point))


def test_it_prints_what_it_resolved():
    text = " ".join(str(Chemicals("mix", {"E": "EtOH", "W": "H2O"})).split())
    assert "E ethanol 64-17-5 vapour pressure 159.05 514.00 Perry's" in text
    assert "Activity of E with W: NRTL, from ChemSep." in text


@pytest.mark.parametrize(
    ("name", "cas"),
    {
        "IPA": "67-63-0",
        "isopropanol": "67-63-0",
        "THF": "109-99-9",
        "n-Hexane": HEXANE,
        "n-butanol": "71-36-3",
        "methyl ethyl ketone": "78-93-3",
        "CH3OH": "67-56-1",
        " 64-17-5": ETHANOL,
    }.items(),
)
def test_a_name_with_one_meaning_is_taken(name, cas):
    assert cas in Chemicals("mix", [name]).to_pandas().index.get_level_values("CAS")


@pytest.mark.parametrize(
    ("name", "words"),
    {
        "C2H6O": "more than one compound. Did you mean 'ethanol' .* or 'dimethyl ether'",
        "C6H6": "more than one compound. Did you mean 'benzene'",
        "xylene": "'o-xylene' .* 'p-xylene' .* or 'm-xylene'",
        "propanol": "'2-propanol' .* or '1-propanol'",
        "B": "no compound's name",
        "": "needs a name",
        "alcohol": "no compound's own name. Did you mean 'ethanol'",
        "hydrochloric acid": "no compound's own name",
        "ethanl": "Did you mean 'ethanol'",
        "air": r"not among the \d+ compounds",
        "56-81-5": "not among .* `Mixture`",
    }.items(),
)
def test_a_name_is_never_guessed(name, words):
    with pytest.raises(ModelError, match=words):
        Chemicals("mix", [name, "water"], activity="ideal")


def test_pairs_supply_parameters_in_either_order():
    with pytest.raises(ModelError, match=r"`2-propanol` with `water`.*UNIFAC.*pairs=\{\('IPA', 'w"):
        Chemicals("mix", ["IPA", "water"])
    expected = thermo.NRTL(
        T=350,
        xs=[0.3, 0.7],
        tau_as=[[0, 0.1], [0, 0]],
        tau_bs=[[0, 20], [800, 0]],
        alpha_cs=[[0, 0.3], [0.3, 0]],
    ).gammas()
    for pairs in (
        {("IPA", "water"): {"a12": 0.1, "b12": 20, "b21": "800 K", "alpha": 0.3}},
        {("water", "IPA"): {"a21": 0.1, "b21": 20, "b12": 800, "alpha": 0.3}},
    ):
        fluid = Chemicals("mix", ["IPA", "water"], pairs=pairs)
        assert [*fluid.bubble_point({"IPA": 0.3}, T=350).gamma.values()] == approx(expected)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"species": ["ethanol", "EtOH"]}, "ethanol twice: as `ethanol` and `EtOH`"),
        ({"species": []}, "at least one species"),
        ({"species": {"E": 64}}, "a name or a CAS number for `E`"),
        ({"activity": "Wilson"}, "'NRTL', 'UNIFAC' or 'ideal', not 'Wilson'"),
        ({"activity": "ideal", "pairs": {}}, "are for NRTL"),
        ({"pairs": {"ethanol": {}}}, "maps two species"),
        ({"pairs": {("ethanol", "watr"): {}}}, "Did you mean `water`"),
        ({"pairs": {("ethanol", "water"): {"b12": 1, "b21": 1}}}, "needs `alpha`"),
        ({"pairs": {("ethanol", "water"): {"alfa": 1}}}, "Did you mean `alpha`"),
    ],
)
def test_a_bad_argument_is_refused(options, words):
    with pytest.raises(ModelError, match=words):
        Chemicals("mix", **{"species": ["ethanol", "water"]} | options)


def test_a_bad_call_is_refused():
    with pytest.raises(ModelError, match="exactly one of `p` and `T`"):
        spirit().bubble_point({"ethanol": 0.3})
    with pytest.raises(SolveError, match="boils at no temperature"):
        spirit().bubble_point({"ethanol": 0.3}, p=1e30)
    with pytest.raises(ModelError, match="draws a binary"):
        Chemicals("pure", ["water"]).plot()


def test_each_doubt_names_its_compound():
    with pytest.warns(
        FlowsheetWarning, match="range of the (vapour pressure|latent heat) of `water`"
    ):
        spirit().bubble_point({"ethanol": 0.3}, T=260)
    spirit().bubble_point({"ethanol": 1}, T=260)
    vinegar = Chemicals("vinegar", ["acetic acid", "water"], activity="UNIFAC")
    with pytest.warns(FlowsheetWarning, match="`acetic acid` associates in the vapour"):
        assert "associates" in str(vinegar.bubble_point({"acetic acid": 0.3}, p="1 atm"))


@pytest.mark.parametrize(
    ("names", "activity", "peer"),
    [
        (["71-36-3", WATER], "NRTL", nrtl_of_thermo),
        (["71-43-2", WATER], "UNIFAC", unifac_of_thermo),
    ],
)
def test_a_liquid_splits_where_its_gibbs_energy_is_not_convex(names, activity, peer):
    from scipy.spatial import ConvexHull

    x = 1 / (1 + np.exp(-np.linspace(-10, 10, 161)))
    g = np.array(
        [
            np.dot([a, 1 - a], np.log(np.multiply([a, 1 - a], peer(names, [a, 1 - a], 330))))
            for a in x
        ]
    )
    touching = np.sort(ConvexHull(np.c_[[*x, 0.5], [*g, 1e3]]).vertices)[:-1]
    gap = np.diff(touching).argmax()
    first, last = touching[gap : gap + 2]
    fluid = Chemicals("mix", names, activity=activity)
    for k in first - 2, first + 2, (first + last) // 2, last - 2, last + 2:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fluid.bubble_point({names[0]: x[k]}, T=330)
        texts = [str(warning.message) for warning in caught]
        assert len(texts) == (first < k < last), x[k]
        assert all(f"`{compound(names[0]).name}`, `water` would split in two" in t for t in texts)

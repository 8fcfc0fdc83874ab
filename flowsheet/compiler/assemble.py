"""Pass 1: walk the graph, and gather every unit's and link's relations into one flat DAE."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from casadi import SX, veccat

from flowsheet.compiler.dimensions import refuse_mixed_bases
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.ledger import Ledger
from flowsheet.compiler.measure_inference import share_measures
from flowsheet.compiler.placeholders import close
from flowsheet.compiler.symbolic import strangers
from flowsheet.errors import FlowsheetError, ModelError
from flowsheet.language.arithmetic import direct_arithmetic
from flowsheet.language.expressions import TIME, USUAL
from flowsheet.language.network import Network, used_twice
from flowsheet.language.port import Port
from flowsheet.language.relations import Equation, Relation
from flowsheet.language.sketch import Item, Link, Sketch
from flowsheet.language.symbols import explained, symbols_are_no_numbers
from flowsheet.language.unit import Shared, Unit, declarations, sharers

Units = list[tuple[str, Unit]]  # each with its path
Networks = list[tuple[str, Network]]  # each with the prefix of its parts


def assemble(name: str, network: Network) -> Flat:
    """The flat DAE of a network. Open ports are recorded, not refused."""
    units = list(_units(network, ""))
    networks = [("", network)] + [(f"{p}.", u) for p, u in units if isinstance(u, Network)]
    ledger = Ledger()
    with direct_arithmetic():
        shared, has_borrowed = _enter_units(ledger, units, networks)
        open_ports = _enter_links(ledger, units, networks)
    expressions, operations = close(ledger)
    flat = Flat(
        quantities=tuple(ledger.quantities),
        symbols=ledger.column(),
        time=TIME,
        usual=USUAL,
        expressions=expressions,
        labels=ledger.labels,
        triggers=tuple(ledger.triggers),
        guessed=tuple(ledger.guessed),
        equalities=ledger.equalities(),
        drives=ledger.drives,
        synonyms=_synonyms(units, ledger),
        shared=shared,
        open_ports=tuple(port.path for port in open_ports),
        sketch=_sketch(name, network),
    )
    vars(flat).update(identities=ledger.where, operations=operations)  # not to find them again
    if len(flat.index) < len(flat.quantities) + len(flat.synonyms):
        clash = Counter([*flat.synonyms, *(q.name for q in flat.quantities)]).most_common(1)[0][0]
        raise ModelError(
            f"Two different quantities are named `{clash}`. Give each unit, fluid and reaction "
            "its own name, or share one object between the units that use it."
        )
    strict = (
        f"{path}.{name}"
        for path, unit in units
        if unit._on_one_basis and (has_borrowed or _counts_mass(unit))
        for name in unit._on_one_basis
    )
    refuse_mixed_bases(flat, set(strict))
    return flat


def _enter_units(ledger: Ledger, units: Units, networks: Networks) -> tuple[range, bool]:
    """Return the shared quantities, and whether only an equation revealed some of them."""
    # Relations come first, since a unit may still declare something while it yields them.
    with symbols_are_no_numbers():
        relations = [_relations(path, unit) for path, unit in units]
    ledger.declare(units)
    first_shared = len(ledger.quantities)
    holders = (h for _, unit in units for h in (unit, *declarations(unit).ports.values()))
    ledger.declare((shared.name, shared) for shared in _shared(holders, set()))
    drives = [side for _, part in networks for drive in part._drives for side in drive]
    borrowed = sharers(_undeclared(ledger, [*_terms(relations), *drives]))
    ledger.declare((shared.name, shared) for shared in borrowed)
    shared_range = range(first_shared, len(ledger.quantities))
    for prefix, part in networks:
        for target, expression in part._drives:
            ledger.drive(prefix + target if isinstance(target, str) else target, expression)
    share_measures(ledger, relations)
    for (path, _), stated in zip(units, relations, strict=True):
        ledger.state(path, stated)
    return shared_range, bool(borrowed)


def _enter_links(ledger: Ledger, units: Units, networks: Networks) -> list[Port]:
    """Return the stream ports that are left open."""
    paths = {id(unit): path for path, unit in units}
    ports = [p for _, unit in units for p in declarations(unit).ports.values() if p.unit is unit]
    links = [pair for _, part in networks for *_, pair in part.graph.edges(data="ports")]
    junctions, open_ports = _junctions(ports, links)
    for junction in junctions:
        ledger.link(paths[id(junction[0].unit)], junction[0].name, junction[0].junction(junction))
    facts = ledger.facts()
    for junction in junctions:
        first = junction[0]
        ledger.link(paths[id(first.unit)], first.name, first.completion(junction, facts))
    return open_ports


def _units(network: Network, prefix: str) -> Iterator[tuple[str, Unit]]:
    for name, unit in network.graph.nodes(data="unit"):
        yield prefix + name, unit
        if isinstance(unit, Network):
            yield from _units(unit, f"{prefix}{name}.")


def _relations(path: str, unit: Unit) -> list[Relation]:
    try:
        with explained(f"`{path}`"):
            return list(unit.equations() or ())
    except FlowsheetError:
        raise
    except Exception as error:
        cause = str(error).strip().splitlines() or [""]
        raise ModelError(
            f"`{path}` could not state its equations: {type(error).__name__}: {cause[0]}"
        ) from error


def _shared(holders: Iterable[Any], seen: set[Shared]) -> Iterator[Shared]:
    """The fluids, reactions and the like among the attributes of some objects, and among theirs."""
    values = _of_kinds([v for holder in holders for v in vars(holder).values()], list, tuple, dict)
    groups = (
        v.values() if isinstance(v, dict) else (v,) if isinstance(v, Shared) else v for v in values
    )
    for shared in dict.fromkeys(_of_kinds([item for group in groups for item in group])):
        if shared not in seen:
            seen.add(shared)
            yield shared
            yield from _shared([shared], seen)


def _of_kinds(values: list[Any], *containers: type) -> list[Any]:
    """Those that are shared, or containers. Each class is asked once, as they are few."""
    kinds = set(map(type, values))
    wanted = {k for k in kinds if issubclass(k, (Shared, *containers)) and not issubclass(k, Unit)}
    return [value for value in values if type(value) in wanted]


def _terms(relations: Iterable[Iterable[Relation]]) -> Iterator[Any]:
    for stated in relations:
        for relation in stated:
            if type(relation) is Equation:
                yield relation.lhs
                yield relation.rhs
                continue
            for field in getattr(relation, "__dataclass_fields__", ()):
                value = getattr(relation, field)
                is_mapping = type(value) is not SX and isinstance(value, Mapping)
                yield from value.values() if is_mapping else (value,)


def _undeclared(ledger: Ledger, terms: Iterable[Any]) -> list[SX]:
    """The symbols that the ledger lacks, in some terms and in its own guesses and measures."""
    models, declared = (alike.expression for alike in ledger.alike.values()), ledger.objects
    everything = (*terms, *ledger.compounds, *models)
    compounds = [t for t in everything if id(t) not in declared and isinstance(t, SX)]
    return strangers(veccat(*compounds), ledger.column())


def _counts_mass(unit: Unit) -> bool:
    return any(q.measure == "kg/m^3" and q.is_unknown for q in declarations(unit).quantities)


def _junctions(
    ports: Iterable[Port], links: Iterable[tuple[Port, Port]]
) -> tuple[list[list[Port]], list[Port]]:
    """The sets of ports that are linked together, and the stream ports that are left open."""
    from networkx.utils import UnionFind

    peers: dict[Port, Port] = {}
    undirected: Any = UnionFind()
    for source, target in links:
        if source.direction is None:
            undirected.union(source, target)
            continue
        for port, peer in (source, target), (target, source):
            if peers.setdefault(port, peer) is not peer:
                raise used_twice(port, peers[port])
    junctions: dict[Port, list[Port]] = {}
    open_ports = []
    for port in ports:
        if port.direction is None:
            junctions.setdefault(undirected[port], []).append(port)
        elif port not in peers:
            open_ports.append(port)
        elif port.direction == "out":
            junctions[port] = [port, peers[port]]
    return list(junctions.values()), open_ports


def _synonyms(units: Iterable[tuple[str, Unit]], ledger: Ledger) -> dict[str, int]:
    synonyms = {}
    for path, unit in units:
        for name, port in declarations(unit).ports.items():
            if port.unit is not unit:
                inner, prefix = declarations(port.unit), f"{port.unit.name}.{port.name}."
                for quantity, symbol in zip(inner.quantities, inner.symbols, strict=True):
                    if quantity.name.startswith(prefix):
                        synonym = f"{path}.{name}.{quantity.name.removeprefix(prefix)}"
                        synonyms[synonym] = ledger.where[symbol.element_hash()]
    return synonyms


def _sketch(name: str, network: Network) -> Sketch:
    units: dict[str, Unit] = dict(network.graph.nodes(data="unit"))
    offered = {port: name for u in units.values() for name, port in declarations(u).ports.items()}

    def local(unit: str, port: Port) -> str:
        return offered.get(port) or port.path.removeprefix(f"{unit}.")

    return Sketch(
        name,
        tuple(Item(name, type(unit).__name__, unit.icon) for name, unit in units.items()),
        tuple(
            Link("stream" if a.direction else "heat", one, local(one, a), other, local(other, b))
            for one, other, (a, b) in network.graph.edges(data="ports")
        ),
    )

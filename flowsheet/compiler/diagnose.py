"""Pass 3: explain an ill-posed plant, from its Dulmage–Mendelsohn decomposition."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.sparse import csr_array

from flowsheet.compiler import graphs
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.graphs import Part
from flowsheet.compiler.index import Residuals
from flowsheet.compiler.symbolic import incidence
from flowsheet.errors import listing

MOST_PROBLEMS = 4


def open_ports(flat: Flat) -> list[str]:
    """The problem of stream ports that lead nowhere, if there are any."""
    if not flat.open_ports:
        return []
    many = len(flat.open_ports) > 1
    return [
        f"{listing(flat.open_ports)} {'are' if many else 'is'} open: not connected to anything. "
        "Connect every inlet and outlet, beginning each line with a feed and ending it with a "
        "product."
    ]


def diagnose(residuals: Residuals) -> list[str]:
    """Why equations and unknowns cannot be paired off, or nothing if they can."""
    exact = residuals.signature(residuals.incidence)
    usual = (
        residuals.signature(incidence(residuals.usual, residuals.symbols))
        if (residuals.has_regimes)
        else exact
    )
    # The usual regime has fewer accidental couplings, so it names fewer bystanders.
    for signature in usual, exact:
        if not graphs.is_square_and_matched(signature):
            break
    else:
        return []
    conflicts, gaps = _conflicts(signature), _gaps(signature)
    dae = residuals.dae
    listed = [any(dae.flat.quantities[k].listed for k in u.members) for u in dae.unknowns]
    # A closed circuit also leaves the ports' unlisted variables open, which says nothing new.
    if plain := [part for part in gaps if any(listed[column] for column in part.columns)]:
        gaps = plain
        conflicts = [
            c for c in conflicts if any(dae.labels[r].kind != "link" for r in c.rows)
        ] or conflicts[:1]
    too_many = [_too_many(residuals, signature, part) for part in conflicts]
    too_few = [_too_few(residuals, signature, part) for part in gaps]
    problems = []
    for texts in too_many, too_few:
        problems += texts[:MOST_PROBLEMS]
        if len(texts) > MOST_PROBLEMS:
            problems[-1] += f" There are {len(texts) - MOST_PROBLEMS} more faults of this kind."
    return problems


def _leading(signature: csr_array) -> csr_array:
    """The incidence with the states taken as known: only each unknown's highest derivative."""
    entries = signature.tocoo()
    highest = np.zeros(signature.shape[1])
    np.maximum.at(highest, entries.col, entries.data)
    kept = entries.data == highest[entries.col]
    return csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), signature.shape)


def _conflicts(signature: csr_array) -> list[Part]:
    """The over-determined parts, without the balances that merely feed them."""
    whole = graphs.overdetermined(signature)
    leading = _leading(signature)
    direct = set(graphs.overdetermined(leading).rows)
    found = []
    for part in graphs.pieces(signature, whole):
        rows = [row for row in part.rows if row in direct]
        columns = np.unique(signature[rows].indices).tolist()
        solved = len(np.unique(leading[rows].indices))
        explains_all = len(rows) - solved >= len(part.rows) - len(part.columns)
        found.append(Part(rows, columns) if rows and explains_all else part)
    return found


def _gaps(signature: csr_array) -> list[Part]:
    """The under-determined parts, without what is undetermined only as a consequence."""
    rows, columns = map(set, graphs.underdetermined(signature))
    ordered = sorted(rows)
    # A state has its own balance: it lacks only what that balance lacks.
    rates = (signature[ordered] > 1).astype(float).tocsr()
    for row, column in zip(ordered, graphs.match(rates).tolist(), strict=True):
        if column in columns:
            rows.remove(row)
            columns.remove(column)
    # So does a variable that just one equation holds, if it is alone in that.
    held = graphs.adjacency(signature)
    users = graphs.adjacency(signature.T.tocsr())
    uses = Counter(column for row in rows for column in held[row] if column in columns)
    queue = sorted(rows)
    while queue:
        row = queue.pop()
        own = [column for column in held[row] if column in columns and uses[column] == 1]
        if row in rows and len(own) == 1:
            rows.remove(row)
            columns.remove(own[0])
            uses.subtract(held[row])
            queue += [r for c in held[row] if c in columns and uses[c] == 1 for r in users[c]]
    kept = Part(sorted(rows), sorted(columns))
    core = graphs.underdetermined(signature[kept.rows][:, kept.columns].tocsr())
    core = Part([kept.rows[k] for k in core.rows], [kept.columns[k] for k in core.columns])
    return graphs.pieces(signature, core)


def _too_many(residuals: Residuals, signature: csr_array, part: Part) -> str:
    labels = [residuals.labels[row] for row in part.rows]
    unknowns = [residuals.dae.unknowns[column] for column in part.columns]
    equations = listing(label.name for label in labels)
    if not unknowns:
        return (
            f"Over-determined: {equations} has no unknown left to determine: it holds only "
            "parameters, or repeats what other equations say. Remove it, or make one of its "
            "parameters a variable. A closed circuit needs a vessel with a level."
        )
    text = (
        f"Over-determined: the equations {equations} are too many for "
        f"{listing(unknown.name for unknown in unknowns)}."
    )
    shared = np.bincount(signature[part.rows].indices).argmax()
    role = residuals.dae.unknowns[shared].role
    setters = list(dict.fromkeys(label.owner for label in labels if label.kind != "link"))
    if role and len(setters) > 1:
        each = "both" if len(setters) == 2 else "all"
        return f"{text} {listing(setters)} {each} set this {role.noun}. {role.if_set_twice}"
    return f"{text} Remove one from {listing(setters, last='or')}, or make a parameter a variable."


def _too_few(residuals: Residuals, signature: csr_array, part: Part) -> str:
    dae = residuals.dae
    unknowns = [dae.unknowns[column] for column in part.columns]
    members = [dae.flat.quantities[k] for unknown in unknowns for k in unknown.members]
    names = listing(q.name for q in members if q.listed or not any(m.listed for m in members))
    role = next((unknown.role for unknown in unknowns if unknown.role), None)
    fix = (
        f"Nothing sets this {role.noun}. {role.if_unset}"
        if role
        else (
            f"Add an equation to {listing((q.owner for q in members), last='or')}, "
            "or make a variable a parameter."
        )
    )
    if part.rows:
        equations = listing(residuals.labels[row].name for row in part.rows)
        return f"Under-determined: {names} have only the equations {equations}. {fix}"
    if len(members) == 1 and not signature[:, part.columns].nnz:
        return f"Under-determined: {names} appears in no equation. {fix}"
    return f"Under-determined: no equation is left to determine {names}. {fix}"
